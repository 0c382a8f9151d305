/*
 * The answer function: zones, cache, question and client give a reply, or "ask the link".
 *
 * Every transport calls it, from any thread that is an online RCU reader. It takes no lock,
 * allocates nothing, and writes only to the caller's buffer and counters.
 */
#pragma once

#include "dns/query.h"
#include "mdns/cache.h"
#include "proxy/proxy.h"

#define PROXY_REPLY_COUNTERS(X) \
    X(answer)                   \
    X(nodata)                   \
    X(refused)                  \
    X(formerr)                  \
    X(notimp)                   \
    X(badvers)                  \
    X(servfail)                 \
    X(truncated) /* in place of an answer or nodata */

#define PROXY_QUERY_COUNTERS(X)                                              \
    X(queries)                                                               \
    X(misses)         /* queries that had to go to a link */                 \
    X(dropped)        /* messages that get no reply: responses, and runts */ \
    X(untranslatable) /* records left out, since a name would be too long */

/* Each answering thread has its own. */
struct proxy_counters {
    PROXY_QUERY_COUNTERS(COUNTER_FIELD)
    struct {
        PROXY_REPLY_COUNTERS(COUNTER_FIELD)
    } replies;
};

/* One thread's view. */
struct proxy_context {
    const struct proxy *proxy;
    const struct mdns_cache *cache;
    struct proxy_counters *counters;
};

/* What to do if the cache cannot tell. */
enum proxy_if_unknown {
    PROXY_ASK,    /* return the miss */
    PROXY_NODATA, /* the link was asked and kept silent */
    PROXY_FAIL,   /* the link could not be asked */
};

struct proxy_request {
    struct ip_addr client;
    bool stream; /* over TCP, where the sizes of EDNS do not apply */
    struct dns_query query;
};

/* The question for the link. */
struct proxy_miss {
    uint32_t link;
    uint16_t type;
    struct dns_name name; /* folded */
};

/* Parses and counts a message from `client`. False if it gets no reply. */
bool proxy_accept(const struct proxy_context *context, const uint8_t *message, size_t len,
                  const struct ip_addr *client, bool stream, struct proxy_request *request);

/*
 * Writes the reply and returns its length; `cap` is what the path takes, at least DNS_UDP_MIN.
 * With PROXY_ASK it may instead fill `miss` and return 0. Otherwise `miss` may be NULL.
 */
size_t proxy_answer(const struct proxy_context *context, const struct proxy_request *request,
                    enum proxy_if_unknown if_unknown, msec_t now, uint8_t *buffer, size_t cap,
                    struct proxy_miss *miss);
