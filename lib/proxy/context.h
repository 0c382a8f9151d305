/*
 * The context of the answer function: the shared data that one thread reads in order to answer, and
 * that thread's own counters. Each answering thread has a context of its own, and must be an online
 * RCU reader while it uses the context. Any thread may read the counters.
 */
#pragma once

#include "dnssec/rrsig.h"
#include "mdns/cache/ncache.h"
#include "proxy/proxy.h"

/* Replies by kind. Each is counted once: a truncated reply is not also an answer or nodata. */
#define PROXY_REPLY_COUNTERS(X) \
    X(answer)                   \
    X(nodata)                   \
    X(referral)                 \
    X(truncated)                \
    X(refused)                  \
    X(formerr) /* errors */     \
    X(notimp)                   \
    X(badvers)                  \
    X(badcookie)                \
    X(servfail)

#define PROXY_QUERY_COUNTERS(X)                                              \
    X(queries)                                                               \
    X(memo_hits)      /* replies copied from the reply cache */              \
    X(memo_fills)     /* replies stored in the reply cache */                \
    X(misses)         /* queries that had to go to a link */                 \
    X(dropped)        /* messages that get no reply: responses, and runts */ \
    X(untranslatable) /* records left out, since a name would be too long */ \
    X(suppressed)     /* records left out as unusable, or by policy */       \
    X(forbidden)      /* queries that a link's policy turned down */         \
    X(cookies_valid)  /* queries with a valid server cookie */               \
    X(cookies_wrong)  /* queries with a bad or expired server cookie */      \
    X(limited)        /* queries that RRL dropped */                         \
    X(slipped)        /* queries that RRL answered with no records */        \
    X(urls_too_long)  /* TXT strings too long to have a URL rewritten */     \
    X(multi_type)     /* replies to queries with extra types (RFC 10029) */  \
    X(types_left_out) /* extra types that those replies do not list */

/* Each answering thread has its own counters, and is the only thread that writes them. */
struct proxy_counters {
    PROXY_QUERY_COUNTERS(COUNTER_FIELD)
    struct {
        PROXY_REPLY_COUNTERS(COUNTER_FIELD)
    } replies;
};

/* Queries for one link. A query for a group counts once for each of the group's links. */
struct link_hit_counters {
    counter_t hits;            /* answered from the cache */
    counter_t misses;          /* had to wait for the link */
    counter_t partial_answers; /* replies built that leave out members of this link's list */
};

static inline struct link_hit_counters *link_hits_of(const struct link_table *hits, uint32_t link)
{
    return LINK_ITEM(hits, struct link_hit_counters, link);
}

struct proxy_context {
    const struct proxy *proxy;
    const struct mdns_cache *cache;
    struct mdns_ncache ncache;
    struct proxy_counters *counters;
    const struct link_table *link_hits; /* of struct link_hit_counters; may be NULL */
    struct antispoof *antispoof;        /* only where queries arrive */
    const struct mdns_change_log *change_log;
    struct dependencies *dependencies;     /* NULL unless the reply may be kept */
    struct partial_report *partial_report; /* NULL except for a command; see partial.h */
    struct dnssec_store *signatures;
    struct dnssec_maker *maker; /* NULL except in the signer thread, which makes signatures */
    uint32_t work_limit;        /* for one query, as in proxy/work.h; 0 for no limit */
    int64_t *work_left;         /* NULL except while proxy_answer() enforces `work_limit` */
};
