/*
 * The server for Long-Lived Queries (LLQ, RFC 8764), with the timing of RFC 8766 5.6.
 *
 * The handshake has four messages: Setup Request, Setup Challenge, Challenge Response, and ACK +
 * Answers. A Setup Request leaves no state. The LLQ-ID in the challenge is a MAC of the client, the
 * question, the lease and the time, so a valid Challenge Response proves the client's address. The
 * LLQ then subscribes to a topic, and the limits of topics.h apply to it.
 *
 * Over UDP, an LLQ has at most one unacknowledged event. Later changes are sent after the
 * acknowledgement, so packet loss cannot reorder them. Over TCP or TLS, an event is sent once and
 * waits only for buffer space.
 *
 * Only the stream thread calls these functions. It must be an online RCU reader for llqs_receive()
 * and when it runs the timers. Other threads may read only the counters.
 */
#pragma once

#include "push/topics.h"

#define LLQ_SECRET_LEN 16

#define LLQ_CHALLENGE_PERIOD SECONDS(30) /* a challenge is valid in its period and the next */
#define LLQ_RETRY_AFTER      300         /* seconds, with SERV-FULL */
#define LLQ_GROWTH_MAX       128 /* bytes by which a reply without records may exceed its request */

#define LLQ_COUNTERS(X)                                                        \
    X(active)   /* gauge */                                                    \
    X(requests) /* messages; the setup and refresh counters count questions */ \
    X(challenges)                                                              \
    X(established)                                                             \
    X(duplicates) /* Challenge Responses for an LLQ that exists */             \
    X(refreshed)                                                               \
    X(replaced) /* by a new setup of the same question from the same port */   \
    X(cancelled)                                                               \
    X(evicted) /* to admit another client, or by a reload */                   \
    X(expired)                                                                 \
    X(unreachable)  /* an event was never acknowledged */                      \
    X(disconnected) /* ended when their connection closed */                   \
    X(events)                                                                  \
    X(events_resent)                                                           \
    X(acknowledgements)                                                        \
    X(acknowledgements_ignored) /* matched no unacknowledged event */          \
    X(records_too_long)         /* left out because they fit in no packet */

#define LLQ_ERROR_COUNTERS(X) \
    X(serv_full)              \
    X(static_data)            \
    X(format_err)             \
    X(no_such_llq)            \
    X(bad_vers)               \
    X(unknown_err)

struct llq_counters {
    LLQ_COUNTERS(COUNTER_FIELD)
    struct {
        LLQ_ERROR_COUNTERS(COUNTER_FIELD)
    } errors;
};

/* Embedded in the transport's struct for a connection. Zeroed memory has no LLQs. */
struct llq_connection {
    struct cds_hlist_head llqs;
    bool behind; /* an LLQ is waiting for buffer space; see llqs_resume() */
};

static inline bool llq_connection_in_use(const struct llq_connection *connection)
{
    return connection->llqs.next != NULL;
}

/* The client that sent a message. */
struct llq_peer {
    struct ip_endpoint endpoint;
    struct llq_connection *connection; /* NULL over UDP */
    /* Opaque data that `send` needs to reach the client. Each LLQ keeps a copy. */
    const void *route;
};

/* The transport's callbacks. None of them may call a function of this module. */
struct llq_io {
    /* May modify `message`, whose buffer has DNS_MESSAGE_MAX bytes. */
    void (*send)(const void *route, uint8_t *message, size_t len);
    bool (*has_room)(struct llq_connection *connection); /* in the output buffer */
    /* An LLQ of the connection has expired or was evicted, so the connection may be idle. */
    void (*expired)(struct llq_connection *connection);
    size_t route_size; /* bytes of a peer's `route` */
};

struct llqs;

/*
 * `context` is the one that the topics use. `lease_max` is in seconds, and `secret` must be random.
 * Returns NULL if there is no memory, or if OpenSSL has no SipHash.
 */
struct llqs *llqs_new(const struct proxy_context *context, struct topics *topics,
                      struct timers *timers, const struct llq_io *io, uint32_t lease_max,
                      const uint8_t secret[LLQ_SECRET_LEN]);

/* Applies a reload. An existing LLQ keeps its lease until the client refreshes it. */
void llqs_reconfigure(struct llqs *llqs, const struct proxy *proxy, uint32_t lease_max);

/* Ends every LLQ. The clients are not told, because the protocol has no message for that. */
void llqs_end_all(struct llqs *llqs);

/* Every LLQ must have ended. `llqs` may be NULL. */
void llqs_free(struct llqs *llqs);

const struct llq_counters *llqs_counters(const struct llqs *llqs);

/*
 * Handles an LLQ request or acknowledgement. Returns false if the caller should treat the message
 * as an ordinary query: it has no LLQ option, is not valid DNS, would be refused as a query, or
 * would draw a reply that exceeds LLQ_GROWTH_MAX.
 */
bool llqs_receive(struct llqs *llqs, const struct llq_peer *peer, const uint8_t *message,
                  size_t len, msec_t now);

/* Call when a connection has buffer space again, so that its LLQs send what they have held back. */
void llqs_resume(struct llq_connection *connection, msec_t now);

/* Ends the LLQs of a connection that has closed. */
void llqs_disconnect(struct llq_connection *connection);
