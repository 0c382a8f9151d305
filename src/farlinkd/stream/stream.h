/*
 * The stream thread. It serves DNS on kernel sockets over UDP, TCP and TLS, keeps the DNS Push and
 * LLQ subscriptions, and carries frames between the service addresses and their TAP devices. It is
 * an RCU reader, and is online only while it reads the cache.
 *
 * Only the main thread may call the functions here, except that any thread may read the counters.
 */
#pragma once

#include <openssl/types.h>

#include "control/control.h"
#include "push/llq.h"
#include "push/session.h"

enum transport { TRANSPORT_UDP, TRANSPORT_TCP, TRANSPORT_TLS };
#define TRANSPORTS 3

#define STREAM_COUNTERS(X)                                                          \
    X(connections)     /* open now */                                               \
    X(connections_max) /* the setting, or what the limit on files allows */         \
    X(connections_accepted)                                                         \
    X(connections_refused) /* over the limit, or the client's quota */              \
    X(connections_evicted) /* closed to make way for another client */              \
    X(connections_timed_out)                                                        \
    X(connections_stalled) /* timed out with bytes that the client did not read */  \
    X(backlog_turns)       /* turns of clients that had used up their time slice */ \
    X(tls_handshakes)                                                               \
    X(tls_resumed)                                                                  \
    X(tls_failed)                                                                   \
    X(reconfirms_dropped) /* RECONFIRM messages over the client's quota */          \
    X(accept_failed)                                                                \
    X(lookups_refused) /* misses that got SERVFAIL, since too many were waiting */  \
    X(replies_unsent)                                                               \
    X(frames_to_kernel)                                                             \
    X(frames_from_kernel)                                                           \
    X(frames_dropped)                                                               \
    X(forwards) /* queries that wait for an upstream resolver now */                \
    X(forwards_answered)                                                            \
    X(forwards_failed)  /* no upstream resolver answered */                         \
    X(forwards_refused) /* too many were waiting */

struct stream_stats {
    struct proxy_counters transports[TRANSPORTS];
    struct link_table link_hits;          /* of struct link_hit_counters */
    counter_t updates[SRP_OUTCOME_COUNT]; /* SRP Updates, by outcome */
    STREAM_COUNTERS(COUNTER_FIELD)
    const struct sessions *sessions; /* other threads may read only its counters */
    const struct llq_counters *llqs;
};

struct stream;

/*
 * Makes the TAP devices and binds the sockets. If no TLS port can be bound and the configuration
 * does not require TLS, turns off the services in `config` that need TLS. Logs a failure.
 */
struct stream *stream_new(struct config *config, struct link_tables *tables,
                          struct dataplane *dataplane, struct control *control);
bool stream_start(struct stream *stream);

/*
 * A blocking call that switches the thread to `config`. The thread takes over `tls`, or with NULL
 * keeps its present TLS context.
 */
void stream_reload(struct stream *stream, const struct config *config, SSL_CTX *tls);

/* A blocking call that tells subscribers what a new directory of the cluster has changed. */
void stream_follow_directory(struct stream *stream);

/* A blocking call of topics_list(). Returns the number of entries that it filled in. */
size_t stream_list_subscriptions(struct stream *stream, struct topics_entry *entries, size_t most);

/* Asks the DSO sessions to leave, gives them two seconds to do so, and ends the thread. */
void stream_stop(struct stream *stream);

/* The control thread must have stopped, so that every miss and update has been returned. */
void stream_free(struct stream *stream);

struct doorbell *stream_bell(struct stream *stream);

/* The counters. */
const struct stream_stats *stream_stats(const struct stream *stream);
const struct topics_counters *stream_topics(const struct stream *stream);
