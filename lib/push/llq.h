/*
 * Long-Lived Queries (RFC 8764), with the timing of RFC 8766 5.6.
 *
 * A Setup Request leaves no state. Its LLQ-ID is a MAC of the client, the question, the lease and
 * the time, so a Challenge Response proves that the client was reached. From then on the LLQ is a
 * subscriber to a topic, and is bounded by the topics' limits.
 *
 * Over UDP an LLQ has one event in flight, and what changes meanwhile follows its acknowledgement;
 * so a lost packet cannot reorder anything. On a connection an event is sent once, and waits only
 * for room.
 *
 * The topics' thread owns all this, and must be an online RCU reader for llqs_receive() and the
 * timers. Other threads may read only the counters.
 */
#pragma once

#include "push/topics.h"

#define LLQ_SECRET_LEN 16

#define LLQ_CHALLENGE_PERIOD SECONDS(30) /* a challenge is good in its period and the next */
#define LLQ_RETRY_AFTER      300         /* seconds, with SERV-FULL */
#define LLQ_GROWTH_MAX       128         /* bytes that a reply with no records may add */

#define LLQ_COUNTERS(X)                                                      \
    X(active)   /* now */                                                    \
    X(requests) /* messages; the counters that follow go by question */      \
    X(challenges)                                                            \
    X(established)                                                           \
    X(duplicates) /* Challenge Responses for an LLQ that is there */         \
    X(refreshed)                                                             \
    X(replaced) /* by a new setup of the same question from the same port */ \
    X(cancelled)                                                             \
    X(evicted) /* for a newcomer, or by a reload */                          \
    X(expired)                                                               \
    X(unreachable)  /* an event was never acknowledged */                    \
    X(disconnected) /* with their connection */                              \
    X(events)                                                                \
    X(events_resent)                                                         \
    X(acknowledgements)                                                      \
    X(acknowledgements_ignored) /* they match no event in flight */          \
    X(records_too_long)         /* left out, since no packet holds them */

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

/* Lives in the transport's own record of a connection. Zeroed memory has no LLQ. */
struct llq_connection {
    struct cds_hlist_head llqs;
    bool behind; /* one of them waits for llqs_resume() */
};

static inline bool llq_connection_in_use(const struct llq_connection *connection)
{
    return connection->llqs.next != NULL;
}

struct llq_peer {
    struct ip_endpoint endpoint;
    struct llq_connection *connection; /* NULL over UDP */
    const void *route;                 /* the transport's way back, of which an LLQ keeps a copy */
};

/* None of these may call back. */
struct llq_io {
    /* It may change the message, which has room for DNS_MESSAGE_MAX. */
    void (*send)(const void *route, uint8_t *message, size_t len);
    bool (*has_room)(struct llq_connection *connection);
    void (*expired)(struct llq_connection *connection); /* so it may be idle now */
    size_t route_size;
};

struct llqs;

/*
 * `context` is that of the topics. `lease_max` is in seconds, and `secret` is random. NULL without
 * memory, or if OpenSSL has no SipHash.
 */
struct llqs *llqs_new(const struct proxy_context *context, struct topics *topics,
                      struct timers *timers, const struct llq_io *io, uint32_t lease_max,
                      const uint8_t secret[LLQ_SECRET_LEN]);

void llqs_reconfigure(struct llqs *llqs, const struct proxy *proxy, uint32_t lease_max);

/* Without a word, since the protocol has none for it. */
void llqs_end_all(struct llqs *llqs);

/* Every LLQ must have ended. */
void llqs_free(struct llqs *llqs);

const struct llq_counters *llqs_counters(const struct llqs *llqs);

/*
 * Takes a query or a response. False if it is left to the answer function: it has no LLQ option, or
 * is malformed as DNS, or is one that a query would be refused for.
 */
bool llqs_receive(struct llqs *llqs, const struct llq_peer *peer, const uint8_t *message,
                  size_t len, msec_t now);

/* The connection has room again. */
void llqs_resume(struct llq_connection *connection, msec_t now);

/* Ends the connection's LLQs. */
void llqs_disconnect(struct llq_connection *connection);
