/* What the parts of the stream thread share. */
#pragma once

#include <event2/event.h>
#include <netinet/in.h>

#include "os/thread.h"
#include "proxy/reply_cache.h"
#include "stream/stream.h"

/* The client number that all addresses outside server.allow share. See stream_client_of(). */
#define STREAM_REFUSED_CLIENT 0

/* How much of this thread's time one client's connections have had in the latest period. */
struct time_usage {
    uint32_t period;
    uint32_t spent_usec;
};

struct stream {
    struct doorbell bell;
    struct queue finished; /* lookups that control has given back */
    struct queue news;     /* of struct watch_message */
    struct queue calls;    /* blocking calls */
    struct thread thread;
    const struct config *config;
    struct dataplane *dataplane;
    struct control *control;
    struct proxy_context contexts[TRANSPORTS];

    struct event_base *base;
    struct event *on_bell;
    struct bridge *bridges[CONFIG_PORTS_MAX];
    struct cds_list_head udp_sockets;
    struct cds_list_head forwards;
    struct quota forward_quota;
    size_t lookups;
    struct reply_cache reply_cache;
    struct antispoof *antispoof;

    struct ssl_ctx_st *tls; /* NULL if it is off */
    struct cds_list_head listeners;
    struct cds_list_head connections; /* longest idle first */
    struct cds_list_head leaving;     /* those that have had a Retry Delay, oldest first */
    struct cds_list_head with_news;   /* those that have something to push */
    struct cds_list_head backlog;     /* those with input that has to wait its turn */
    struct event *on_news;
    struct event *on_backlog;
    struct event *on_last_call; /* at the shutdown */
    size_t connections_max;
    size_t leaving_count;
    struct quota connection_quota;
    struct time_usage time_usage[QUOTA_BUCKETS]; /* by client number */

    struct timers timers;
    struct event *on_timers;
    msec_t timers_due;
    bool stopping;
    unsigned depth; /* of stream_enter() */
    struct topics *topics;
    struct sessions sessions;
    struct llqs *llqs;
    struct quota reconfirm_quota;

    struct stream_stats stats;
    uint8_t message[DNS_MESSAGE_MAX]; /* a datagram being read, or the reply being written */
};

/*
 * Between these the thread is an online RCU reader, and may arm `stream->timers`. They nest. The
 * first returns the time.
 */
msec_t stream_enter(struct stream *stream);
void stream_leave(struct stream *stream);

bool stream_open_timers(struct stream *stream);
void stream_arm(struct event *timer, msec_t deadline);

/* The way back to a client: a connection, or a socket and two addresses. */
struct origin {
    /* Sends one message. It never closes a connection, nor reads from it. */
    void (*send)(const struct origin *origin, const uint8_t *message, size_t len);
    void *owner; /* the socket, or the `struct connection` */
    enum transport transport;
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } peer;
    union {
        struct in_pktinfo v4;
        struct in6_pktinfo v6;
    } local;
};

/* True if the query waits for a link. On a connection, it comes back by connection_take_lookup().
 */
bool stream_answer(struct stream *stream, const struct origin *origin, const uint8_t *message,
                   size_t len);

/* `origin` is NULL if the client has gone. */
typedef void detour_fn(struct stream *stream, const struct origin *origin, void *context);

/*
 * For a message whose reply comes from elsewhere. When the message has been
 * returned, it is dealt with like a lookup, by `finish`. NULL if there is no place.
 */
struct message *stream_detour(struct stream *stream, const struct origin *origin, detour_fn *finish,
                              void *context);

/* These are as stream_answer(), for an SRP Update and for a query that proxy_forwards(). */
bool update_take(struct stream *stream, const struct origin *origin, const struct ip_addr *client,
                 const uint8_t *message, size_t len);
bool forward_take(struct stream *stream, const struct origin *origin,
                  const struct proxy_request *request, const uint8_t *message, size_t len);
void forward_fail_all(struct stream *stream);

/* Deals with some of the lookups that control has finished. */
void stream_take_lookups(struct stream *stream);

/* Frees a lookup that has come back, after sending its reply if `answer`. False if instead it has
 * gone back to control. */
bool stream_finish_lookup(struct stream *stream, struct message *lookup, bool answer);

/* The topics. live_open() is false without memory; live_close() needs every subscriber gone. */
bool live_open(struct stream *stream);
void live_close(struct stream *stream);
void live_take_news(struct stream *stream);
void live_reconfirm(struct stream *stream, const struct ip_addr *client,
                    const struct dns_question *question, const uint8_t *rdata, size_t len);

/* Needs the topics. Logs a failure. */
bool llq_open(struct stream *stream);

/* False if the message is left to the answer function. */
bool llq_offer(struct stream *stream, const struct origin *origin, const uint8_t *message,
               size_t len);

/* These take over the bound socket `fd`. False without memory. */
bool udp_add_socket(struct stream *stream, int fd);
bool tcp_add_listener(struct stream *stream, int fd, enum transport transport);
void udp_close_all(struct stream *stream);

/* Returns the number, below QUOTA_BUCKETS, under which the quotas count this address. */
uint32_t stream_client_of(const struct stream *stream, const struct ip_addr *addr);

/* False without memory. */
bool tcp_open(struct stream *stream);

/* Stops listening, and asks every DSO session to leave. The event loop ends once they have. */
void tcp_wind_down(struct stream *stream);
void tcp_close_all(struct stream *stream);

/* Binds UDP, TCP and TLS on server.listen and the service addresses. Logs a failure. */
bool sockets_open(struct stream *stream, struct config *config);

/* Logs a failure. */
bool bridge_open(struct stream *stream, uint16_t port);
void bridge_close(struct bridge *bridge);
dataplane_frame_fn bridge_to_kernel;
