/*
 * One TCP or TLS connection of the stream thread: pipelined queries (RFC 7766), and a DSO session
 * if the client opens one. This header is private to the stream thread.
 *
 * A client is "behind" while too much of its output is unsent. Nothing more is then read from it or
 * written for it. Deferred replies and changes to push are not turned into bytes until it has
 * caught up. So a connection's memory is bounded, and nothing is lost. A client that stays behind
 * for `tcp-idle` is dropped.
 *
 * Each client has a slice of the thread's time. Once that is used up, its connections wait in the
 * backlog, which gets a short turn in each round of the event loop. So costly requests delay mainly
 * their sender.
 */
#pragma once

#include "stream/internal.h"

/* A connection outlives its socket until its last deferred reply has been returned. */
struct connection {
    struct cds_list_head in_stream;
    struct cds_list_head in_to_flush; /* empty unless in `stream->to_flush` */
    struct cds_list_head in_backlog;  /* empty unless in `stream->backlog` */
    struct stream *stream;
    struct bufferevent *socket; /* NULL once closed */
    struct event *timer;
    msec_t timer_due;
    msec_t sent_at; /* when the last message was queued, or the connection opened */
    struct reply_path path;
    struct session session;
    struct llq_connection llqs;
    struct cds_list_head returned; /* deferred replies that wait for space in the output */
    uint32_t client;               /* from stream_client_of() */
    unsigned waiting;              /* deferred replies, including those in `returned` */
    bool input_ended;              /* the client will send no more, but may still be reading */
};

/* Fills in `stream->sessions`. Returns false without memory. */
bool connections_init(struct stream *stream,
                      void (*evict)(struct session *session, enum dns_rcode reason));

/* Applies `stream->config` to the DSO sessions. */
void connections_configure(struct stream *stream);

/* Starts serving an accepted socket, and takes over `fd`. Returns false without memory. */
bool connection_open(struct stream *stream, int fd, enum transport transport,
                     const struct sockaddr *peer, uint32_t client);

void connection_close(struct connection *connection);

/*
 * Releases the connection's slot and ends its subscriptions at once. A DSO session is told to come
 * back after `delay`, and has a few seconds to close. Any other connection is closed now.
 */
void connection_dismiss(struct connection *connection, enum dns_rcode reason, msec_t delay);

/* False while the client is behind in reading. */
bool connection_has_room(const struct connection *connection);

/* Moves the connection's timer earlier if need be. Call when it may have become idle. */
void connection_watch_deadline(struct connection *connection);

/* Takes the returned message of a deferred reply. It may close and free the connection. */
void connection_take_returned(struct connection *connection, struct message *message);
