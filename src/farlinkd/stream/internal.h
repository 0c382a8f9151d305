/*
 * The stream thread's state, and the functions that its files share. Only the files of this folder
 * may include this header. The functions run on the stream thread, or on the main thread while the
 * stream thread is not running.
 */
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
    struct thread thread;
    struct queue returned;       /* the messages of deferred replies whose wait has ended */
    struct queue watch_messages; /* of struct watch_message */
    struct queue calls;          /* blocking calls */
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
    size_t deferred_count; /* deferred replies and prefetches under way */
    struct reply_cache reply_cache;
    struct antispoof *antispoof;

    struct ssl_ctx_st *tls; /* NULL if TLS is off */
    struct cds_list_head listeners;
    struct cds_list_head connections; /* longest idle first */
    struct cds_list_head leaving;     /* connections that got a Retry Delay, oldest first */
    struct cds_list_head to_flush;    /* connections that have changes to push */
    struct cds_list_head backlog;     /* connections whose input must wait its turn */
    struct event *on_flush;
    struct event *on_backlog;
    struct event *on_shutdown_deadline; /* NULL until the shutdown begins */
    size_t connections_max;
    size_t leaving_count;
    struct quota connection_quota;
    struct time_usage time_usage[QUOTA_BUCKETS]; /* by client number */

    struct timers timers;
    struct event *on_timers;
    msec_t timers_due; /* when `on_timers` fires */
    bool stopping;
    unsigned rcu_depth; /* nested calls of stream_rcu_enter() */
    struct topics *topics;
    struct sessions sessions;
    struct llqs *llqs;
    struct quota reconfirm_quota;

    struct stream_stats stats;
    uint8_t message[DNS_MESSAGE_MAX]; /* scratch space for one message or frame */
};

/*
 * Between these two calls the thread is an online RCU reader, and may arm `stream->timers`. The
 * calls may nest. stream_rcu_enter() returns the time.
 */
msec_t stream_rcu_enter(struct stream *stream);
void stream_rcu_leave(struct stream *stream);

/* Lets the event loop run `stream->timers`. Returns false without memory. */
bool stream_open_timers(struct stream *stream);

/* Arms a libevent timer for a time of clock_msec(). */
void stream_arm_timer(struct event *timer, msec_t deadline);

/* Where a reply goes: a connection, or a socket and two addresses. */
struct reply_path {
    /* Sends one DNS message. It never closes a connection, nor reads from one. */
    void (*send)(const struct reply_path *path, const uint8_t *message, size_t len);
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
    } local; /* over UDP, the address that the query was sent to */
};

/*
 * Handles one DNS message from a client. Returns true if its reply is deferred. For a connection,
 * the deferred reply comes back through connection_take_returned().
 */
bool stream_answer(struct stream *stream, const struct reply_path *path, const uint8_t *message,
                   size_t len);

/* Sends a deferred reply, and frees `context`. `path` is NULL if the client has gone. */
typedef void deferred_finish_fn(struct stream *stream, const struct reply_path *path,
                                void *context);

/*
 * Defers a reply that does not come from the answer function. Pass the result to message_return()
 * when the reply is ready, and `finish` is then called as soon as the client can take the reply.
 * Returns NULL if too many replies are deferred, or without memory.
 */
struct message *stream_defer_reply(struct stream *stream, const struct reply_path *path,
                                   deferred_finish_fn *finish, void *context);

/* Like stream_answer(): for an SRP Update, and for a query that proxy_forwards() selects. */
bool update_take(struct stream *stream, const struct reply_path *path, const struct ip_addr *client,
                 const uint8_t *message, size_t len);
bool forward_take(struct stream *stream, const struct reply_path *path,
                  const struct proxy_request *request, const uint8_t *message, size_t len);

/* Gives up on every forwarded query, so that each gets SERVFAIL. */
void forward_fail_all(struct stream *stream);

/* Handles a bounded number of messages from `stream->returned`. */
void stream_take_returned(struct stream *stream);

/*
 * Ends a deferred reply whose message has been returned, and sends the reply if `answer` is true.
 * Returns false if the query has to wait again instead.
 */
bool stream_finish_deferred(struct stream *stream, struct message *message, bool answer);

/* Makes `stream->topics`. Returns false without memory. */
bool stream_open_topics(struct stream *stream);

/* Every subscriber must have gone, and the control thread must have stopped. */
void stream_close_topics(struct stream *stream);

/* Handles a bounded number of messages from `stream->watch_messages`. */
void stream_take_watch_messages(struct stream *stream);

/* Passes a RECONFIRM to the control thread, or drops it if the client is over its quota. */
void stream_reconfirm(struct stream *stream, const struct ip_addr *client,
                      const struct dns_question *question, const uint8_t *rdata, size_t len);

/* Makes `stream->llqs`. The topics must exist. Logs a failure. */
bool llq_open(struct stream *stream);

/* Handles the message if it belongs to LLQ. Returns false if it is left to the answer function. */
bool llq_offer(struct stream *stream, const struct reply_path *path, const uint8_t *message,
               size_t len);

/* Both functions take over the bound socket `fd`, and return false without memory. */
bool udp_add_socket(struct stream *stream, int fd);
bool tcp_add_listener(struct stream *stream, int fd, enum transport transport);
void udp_close_all(struct stream *stream);

/* Returns the number, below QUOTA_BUCKETS, under which the quotas count this address. */
uint32_t stream_client_of(const struct stream *stream, const struct ip_addr *addr);

/* Sets the limit on connections, and prepares for them. Returns false without memory. */
bool tcp_open(struct stream *stream);

/* Stops listening, and asks every DSO session to leave. The event loop ends once they have. */
void tcp_begin_shutdown(struct stream *stream);
void tcp_close_all(struct stream *stream);

/* Binds UDP, TCP and TLS on server.listen and the service addresses. Logs a failure. */
bool sockets_open(struct stream *stream, struct config *config);

/* Makes the port's TAP device, and starts reading it. Logs a failure. */
bool bridge_open(struct stream *stream, uint16_t port);
void bridge_close(struct bridge *bridge);

/* Writes a frame to its port's TAP device. The context is the `struct stream`. */
dataplane_frame_fn bridge_to_kernel;
