/*
 * The pending table: unicast queries that the cache could not answer, and that wait for a search of
 * the links (resolve/search.h).
 *
 * Each pending query holds a slot. Slots are limited in total and on each link, and are shared
 * among links and clients by the rule in base/quota.h. When a client has used its quota, its new
 * query evicts its oldest query that was retransmitted or that the links have left unanswered. A
 * resolver's look-ups of missing names therefore do not lock out its other users.
 *
 * A search of a group also holds a group slot for each of its links, however many queries wait for
 * it. Group slots have a total of their own, and are charged to the client that started the search.
 * All but the first count against their link's slots too.
 *
 * The control thread owns the table. Other threads may read only the counters and the histogram.
 */
#pragma once

#include "base/histogram.h"
#include "proxy/answer.h"
#include "resolve/search.h"

#define PENDING_SLOTS          65536
#define PENDING_SLOTS_PER_LINK 2048
#define PENDING_GROUP_SLOTS    65536 /* one client can have 64 searches of 512 links */

/* The counters of one link. A query for a group is counted on the group's first link. */
#define PENDING_COUNTERS(X)                                                                \
    X(waiting)      /* a gauge: queries that are pending */                                \
    X(joined)       /* queries that joined a search in progress */                         \
    X(answered)     /* queries whose search found an answer */                             \
    X(sent_to_tcp)  /* resolvers' retransmissions that got the TC bit */                   \
    X(hurried)      /* searches with a short deadline, for a resolver with many queries */ \
    X(denied_early) /* NODATA before the deadline: see SEARCH_ABSENT */                    \
    X(timed_out)    /* NODATA at the deadline */                                           \
    X(turned_away)  /* SERVFAIL: no slot was free, or a newer query evicted this one */    \
    X(never_asked)  /* SERVFAIL: the question could not be sent on the link */

struct pending_counters {
    PENDING_COUNTERS(COUNTER_FIELD)
};

struct pending_table;

/* The kind of client that sent a query. PENDING_RESOLVER is a recursive resolver over UDP. */
enum pending_client { PENDING_STUB, PENDING_RESOLVER, PENDING_RESOLVER_ON_TCP };

/*
 * Classifies the sender of a query. A recursive resolver clears the RD bit, and sets the DO bit
 * whether or not it validates.
 */
static inline enum pending_client pending_client_of(const struct proxy_request *request)
{
    if (request->query.flags & DNS_RD || !request->query.dnssec_ok)
        return PENDING_STUB;
    return request->stream ? PENDING_RESOLVER_ON_TCP : PENDING_RESOLVER;
}

/* The caller embeds a pending query in its own state for the query, and sets `done` and `kind`. */
struct pending_query {
    /*
     * Called exactly once, when the query ends. The callback should have proxy_answer() called with
     * `how`, and may free `query`. The callback must not start or end other pending queries.
     */
    void (*done)(struct pending_query *query, enum proxy_if_unknown how, msec_t now);
    enum pending_client kind; /* see pending_client_of() */
    /*
     * Zero for a new query. To keep the deadline of a query that has waited before and must start
     * over, the caller leaves the struct as it is and calls pending_query_keep_deadline().
     */
    bool keeps_deadline;
    bool was_denied;

    bool superseded;  /* the resolver has retransmitted, and will ignore a reply to this copy */
    bool holds_group; /* the query started a search of a group */
    struct search *search;
    struct cds_list_head in_search;       /* in `search->queries` */
    struct cds_list_head in_client_queue; /* the client's queue for the search's first link */
    uint64_t client;                      /* ip_client_hash() of the client's address */
    msec_t began_at;
    msec_t tried_at; /* when the latest of those tries arrived */
    unsigned tries;  /* how many times this client has sent the question */
    uint32_t link;   /* on which the query holds its slot: the search's first link */
};

/* Call this from `done`, with its `how`, for a query that may be started again. */
static inline void pending_query_keep_deadline(struct pending_query *query,
                                               enum proxy_if_unknown how)
{
    query->keeps_deadline = how == PROXY_NODATA || how == PROXY_FAIL;
    query->was_denied = how == PROXY_NODATA;
}

/* Returns an empty table, or NULL if there is no memory. */
struct pending_table *pending_table_new(struct prefetch *prefetch);

/* Has `asking` called for each link that a search is about to ask. */
void pending_table_on_asking(struct pending_table *table, search_asking_fn *asking, void *context);

/*
 * Writes the question to which the query leads in the present configuration, and its client.
 * Returns false if the answer does not come from links.
 */
typedef bool pending_locate_fn(void *context, struct pending_query *query,
                               struct proxy_question *question, struct ip_addr *client);

/*
 * Call this after a reload. Each query goes on waiting, with the same deadline, for the question
 * that `locate_query` gives. A query that has no question ends with PROXY_ASK.
 */
void pending_table_review(struct pending_table *table, pending_locate_fn *locate_query,
                          void *context, msec_t now);

/* Ends every query with PROXY_FAIL, and frees the table. `table` may be NULL. */
void pending_table_free(struct pending_table *table, msec_t now);

const struct pending_counters *pending_table_counters(const struct pending_table *table,
                                                      uint32_t link);

/* How long queries waited, for those that stayed until their search ended. */
const struct histogram *pending_table_times(const struct pending_table *table);

/*
 * Makes `query` wait for a search for `asked`, joining a search in progress if there is one.
 *
 * If the query is refused, `query->done` is called before this function returns: with PROXY_BUSY if
 * there is no slot or no memory, or with PROXY_USE_TCP if a resolver is about to run out of tries.
 * The `done` callbacks of evicted queries are also called from here.
 */
void pending_query_start(struct pending_table *table, struct pending_query *query,
                         const struct proxy_question *asked, const struct ip_addr *client,
                         msec_t now);
