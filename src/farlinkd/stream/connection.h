/*
 * One TCP or TLS connection: pipelined queries (RFC 7766), and a DSO session if the client opens
 * one.
 *
 * While a client is behind in reading, nothing more is read from it or written for it: late replies
 * and changes wait as what they are, not as bytes. So a connection's memory is bounded and nothing
 * is lost. One that stays behind for `tcp-idle` is dropped.
 *
 * A client that has had its share of the thread's time waits in the backlog, which gets a short
 * turn in each round of the event loop. So costly requests delay mainly their sender.
 */
#pragma once

#include "stream/internal.h"

/* It outlives its socket until its last waiting query has come back. */
struct connection {
    struct cds_list_head in_stream;
    struct cds_list_head in_news;    /* empty unless it is among `with_news` */
    struct cds_list_head in_backlog; /* likewise */
    struct stream *stream;
    struct bufferevent *socket; /* NULL once closed */
    struct event *timer;
    msec_t timer_due;
    msec_t sent_at; /* the last message, or the start */
    struct origin origin;
    struct session session;
    struct llq_connection llqs;
    struct cds_list_head finished; /* lookups that wait for room to be answered */
    uint32_t client;               /* from stream_client_of() */
    unsigned waiting;              /* queries, those in `finished` included */
    bool ended;                    /* the client will send no more, but may still be reading */
};

/* Fills in `stream->sessions`. False without memory. */
bool connections_init(struct stream *stream,
                      void (*evict)(struct session *session, enum dns_rcode reason));

/* Follows `stream->config`. */
void connections_configure(struct stream *stream);

/* Takes over `fd`. False without memory. */
bool connection_open(struct stream *stream, int fd, enum transport transport,
                     const struct sockaddr *peer, uint32_t client);

void connection_close(struct connection *connection);

/*
 * Gives up the connection's place and its subscriptions at once. A DSO session is told when to come
 * back, and has a few seconds to close; any other connection is closed now.
 */
void connection_dismiss(struct connection *connection, enum dns_rcode reason, msec_t delay);

/* False while the client is behind in reading. */
bool connection_has_room(const struct connection *connection);

/* Call when the connection may have become idle. */
void connection_watch_deadline(struct connection *connection);

/* A lookup of this connection has come back from control. */
void connection_take_lookup(struct connection *connection, struct message *lookup);
