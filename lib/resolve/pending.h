/*
 * Standard queries that wait for a search of the links.
 *
 * Places are bounded in total and per link, and shared among links and clients by the rule in
 * base/quota.h. A client that has used its share gives up its oldest hopeless query for a new one,
 * so a resolver's look-ups of missing names do not keep its other users out.
 *
 * The cache's writer owns this; other threads may read only the counters.
 */
#pragma once

#include "base/histogram.h"
#include "proxy/answer.h"
#include "resolve/search.h"

#define PENDING_SLOTS          65536
#define PENDING_SLOTS_PER_LINK 2048

/* A group's queries count under the first of its links. */
#define PENDING_COUNTERS(X)                                                  \
    X(waiting) /* now */                                                     \
    X(joined)  /* a search that was under way */                             \
    X(answered)                                                              \
    X(sent_to_tcp)  /* a resolver that was about to give up */               \
    X(hurried)      /* searches that a crowded resolver began */             \
    X(denied_early) /* the host is there, or the list was empty before */    \
    X(timed_out)                                                             \
    X(turned_away) /* no place was free, or it was given to a newer query */ \
    X(never_asked) /* the rate limit or a dead port held the question back */

struct pending_counters {
    PENDING_COUNTERS(COUNTER_FIELD)
};

struct pending_table;

enum pending_client { PENDING_STUB, PENDING_RESOLVER, PENDING_RESOLVER_ON_TCP };

/* Resolvers ask for no recursion, and for DNSSEC records whether or not they validate. */
static inline enum pending_client pending_client_of(const struct proxy_request *request)
{
    if (request->query.flags & DNS_RD || !request->query.dnssec_ok)
        return PENDING_STUB;
    return request->stream ? PENDING_RESOLVER_ON_TCP : PENDING_RESOLVER;
}

/* Lives in the transport's own record of the query. */
struct pending_query {
    /* Called once. The transport calls proxy_answer() with `how`, and may free the wait. */
    void (*done)(struct pending_query *wait, enum proxy_if_unknown how, msec_t now);
    enum pending_client kind; /* the transport sets this too */

    struct search *search;
    struct cds_list_head in_search;
    struct cds_list_head in_line; /* the client's on the search's first link, oldest first */
    uint64_t client;
    msec_t began_at;
    bool superseded; /* the resolver has tried again, and no longer listens for this one */
    unsigned tries;  /* of this question by this client, */
    msec_t tried_at; /* and when the last of them came */
    size_t places;   /* on the search's first link; on each of them, if it began the search */
};

struct pending_table *pending_table_new(struct prefetch *prefetch);

/* After a reload. Ends with PROXY_ASK each wait for a group, or for a link that cannot be asked. */
void pending_table_review(struct pending_table *table, msec_t now);

/* Ends every wait with PROXY_FAIL. */
void pending_table_free(struct pending_table *table, msec_t now);

const struct pending_counters *pending_table_counters(const struct pending_table *table,
                                                      uint32_t link);

/* How long queries have waited for a search to end. */
const struct histogram *pending_table_times(const struct pending_table *table);

/* `wait->done` is set. It, and that of another wait, may be called before this returns. */
void pending_query_start(struct pending_table *table, struct pending_query *wait,
                         const struct proxy_question *asked, const struct ip_addr *client,
                         msec_t now);
