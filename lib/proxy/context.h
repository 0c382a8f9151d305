/* What one thread needs in order to answer, and what it counts. */
#pragma once

#include "dnssec/rrsig.h"
#include "mdns/cache/ncache.h"
#include "proxy/proxy.h"

/* A truncated reply is in place of an answer or nodata. */
#define PROXY_REPLY_COUNTERS(X) \
    X(answer)                   \
    X(nodata)                   \
    X(referral)                 \
    X(truncated)                \
    X(refused)                  \
    X(formerr) /* the errors */ \
    X(notimp)                   \
    X(badvers)                  \
    X(badcookie)                \
    X(servfail)

#define PROXY_QUERY_COUNTERS(X)                                                 \
    X(queries)                                                                  \
    X(memo_hits)      /* replies that were copied from the memo */              \
    X(memo_fills)     /* and those that were put there */                       \
    X(misses)         /* queries that had to go to a link */                    \
    X(dropped)        /* messages that get no reply: responses, and runts */    \
    X(untranslatable) /* records left out, since a name would be too long */    \
    X(suppressed)     /* records left out as unusable, or by policy */          \
    X(forbidden)      /* queries that a link's policy turned down */            \
    X(cookies_valid)  /* queries with a cookie of ours */                       \
    X(cookies_wrong)  /* and with a server cookie that is not, or is too old */ \
    X(limited)        /* queries beyond the rate that got no reply */           \
    X(slipped)        /* and those that got a short one */                      \
    X(urls_too_long)  /* TXT strings left as they came */

/* Each answering thread has its own. */
struct proxy_counters {
    PROXY_QUERY_COUNTERS(COUNTER_FIELD)
    struct {
        PROXY_REPLY_COUNTERS(COUNTER_FIELD)
    } replies;
};

/* Queries for one link. A group's count for each of its links. */
struct link_hit_counters {
    counter_t hits;
    counter_t misses;
};

struct proxy_context {
    const struct proxy *proxy;
    const struct mdns_cache *cache;
    struct mdns_ncache ncache;
    struct proxy_counters *counters;
    struct link_hit_counters *link_hits; /* by link; may be NULL */
    struct antispoof *antispoof;         /* only where queries arrive */
    struct mdns_change_log change_log;
    struct dependencies *dependencies; /* NULL unless the reply may be kept */
    struct dnssec_store *signatures;
    struct dnssec_maker *maker; /* NULL, but for the thread that signs */
};
