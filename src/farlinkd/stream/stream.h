/*
 * The stream thread: DNS on kernel sockets, over UDP, TCP and TLS; subscriptions; and the frames
 * between the service addresses and their TAP devices. It is an RCU reader, online only while it
 * looks at the cache.
 *
 * The main thread makes, starts, stops and frees it. Any thread may read the counters.
 */
#pragma once

#include <openssl/types.h>

#include "control/control.h"
#include "push/llq.h"
#include "push/session.h"

enum transport { TRANSPORT_UDP, TRANSPORT_TCP, TRANSPORT_TLS };
#define TRANSPORTS 3

#define STREAM_COUNTERS(X)                                                         \
    X(connections)     /* now */                                                   \
    X(connections_max) /* the setting, or what the limit on files allows */        \
    X(connections_accepted)                                                        \
    X(connections_refused) /* over the limit, or the client's share */             \
    X(connections_evicted) /* to let a newcomer in */                              \
    X(connections_timed_out)                                                       \
    X(connections_stalled) /* of those, with bytes that the client did not read */ \
    X(backlog_turns)       /* given to clients that had had their share of time */ \
    X(tls_handshakes)                                                              \
    X(tls_resumed)                                                                 \
    X(tls_failed)                                                                  \
    X(reconfirms_dropped)                                                          \
    X(accept_failed)                                                               \
    X(lookups_refused) /* too many were waiting; they got SERVFAIL */              \
    X(replies_unsent)                                                              \
    X(frames_to_kernel)                                                            \
    X(frames_from_kernel)                                                          \
    X(frames_dropped)                                                              \
    X(forwards) /* now */                                                          \
    X(forwards_answered)                                                           \
    X(forwards_failed)  /* no upstream resolver answered */                        \
    X(forwards_refused) /* too many were waiting */

struct stream_stats {
    struct proxy_counters transports[TRANSPORTS];
    struct link_table link_hits; /* of struct link_hit_counters */
    counter_t updates[SRP_OUTCOME_COUNT];
    STREAM_COUNTERS(COUNTER_FIELD)
};

struct stream;

/*
 * Makes the TAP devices and binds the sockets. If TLS cannot be had, it turns off the services that
 * need it in `config`. Logs a failure.
 */
struct stream *stream_new(struct config *config, struct link_tables *tables,
                          struct dataplane *dataplane, struct control *control);
bool stream_start(struct stream *stream);

/* Returns when stream has let go of the old one. It takes over `tls`; NULL keeps the present one.
 */
void stream_reload(struct stream *stream, const struct config *config, SSL_CTX *tls);

/* Tells subscribers what a new directory has changed. Likewise. */
void stream_follow_directory(struct stream *stream);

/* As topics_list(). For the main thread, which waits for stream's next turn. */
size_t stream_list_subscriptions(struct stream *stream, struct topics_entry *entries, size_t most);
void stream_stop(struct stream *stream);

/* Control must have stopped, and so given back every lookup. */
void stream_free(struct stream *stream);

struct doorbell *stream_bell(struct stream *stream);
const struct stream_stats *stream_stats(const struct stream *stream);
const struct topics_counters *stream_topics(const struct stream *stream);
const struct sessions *stream_sessions(const struct stream *stream);
const struct llq_counters *stream_llqs(const struct stream *stream);
