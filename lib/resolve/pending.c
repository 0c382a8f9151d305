#include "resolve/pending.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/quota.h"
#include "proxy/cache_status.h"

/* How many of a client's oldest queries are considered for eviction. */
#define EVICTION_SCAN_MAX 8

/*
 * A resolver's further tries over UDP get the TC bit. Unbound gives up on a name after ten tries,
 * which are only 50 ms apart if the zone's other answers are instant. Over TCP, Unbound waits for
 * seconds. BIND tries only five times in all, and so never reaches this limit.
 */
#define TRIES_BEFORE_TCP 6

/* In ms. Queries that are closer together come from different users, and count as one try. */
#define TRY_SPACING 25

/* Bounds each walk over the queries of one search. */
#define SEARCH_SCAN_MAX 32

/*
 * Once a resolver holds this many slots on a link, its new searches get a short deadline. A
 * resolver has about a thousand query slots of its own, and a missing name occupies one until we
 * deny the name.
 */
#define SHORT_DEADLINE_LOAD 256

struct link_usage {
    struct pending_counters counters;
    size_t slots; /* held on the link by all clients */
};

struct pending_table {
    struct searches searches;
    struct link_table links;
    struct histogram times;
    struct quota by_client;          /* slots on all links together */
    struct quota by_client_and_link; /* keyed by hash_with(client, link) */
    /*
     * One client's queries whose search has the same first link, oldest first. Clients or links
     * whose hashes collide share a queue.
     */
    struct cds_list_head client_queues[QUOTA_BUCKETS];
};

static struct link_usage *link_of(const struct pending_table *table, uint32_t link)
{
    return LINK_ITEM(&table->links, struct link_usage, link);
}

static struct cds_list_head *client_queue_of(struct pending_table *table, uint64_t client,
                                             uint32_t link)
{
    return &table->client_queues[hash_with(client, link) % QUOTA_BUCKETS];
}

static struct pending_counters *counters_of(struct pending_table *table,
                                            const struct search *search)
{
    return &link_of(table, search->parts[0].link)->counters;
}

/* Takes the query's slots if `change` is 1, and releases them if `change` is -1. */
static void account(struct pending_table *table, const struct pending_query *query, int change)
{
    void (*adjust)(struct quota *, uint64_t, size_t) = change > 0 ? quota_take : quota_release;
    for (size_t i = 0; i < query->slots; i++) {
        uint32_t link = query->search->parts[i].link;
        link_of(table, link)->slots += (size_t)change;
        adjust(&table->by_client_and_link, hash_with(query->client, link), 1);
        adjust(&table->by_client, query->client, 1);
    }
    counter_add(&counters_of(table, query->search)->waiting, (uint64_t)change);
}

/* Removes the query from the table and calls `done`. The search continues. */
static void finish(struct pending_table *table, struct pending_query *query,
                   enum proxy_if_unknown how, msec_t now)
{
    account(table, query, -1);
    cds_list_del(&query->in_search);
    cds_list_del(&query->in_client_queue);
    query->done(query, how, now);
}

static counter_t *counter_for(struct pending_counters *counters, enum search_outcome outcome)
{
    switch (outcome) {
    case SEARCH_ANSWERED:
        return &counters->answered;
    case SEARCH_ABSENT:
        return &counters->denied_early;
    case SEARCH_SILENT:
        return &counters->timed_out;
    default:
        return &counters->never_asked;
    }
}

static void on_search_ended(struct search *search, enum search_outcome outcome, msec_t now)
{
    struct pending_table *table = CONTAINER_OF(search->all, struct pending_table, searches);
    /*
     * With PROXY_NODATA, whatever the cache lacks is denied. A unique record that answered the
     * search may be gone again before the reply is built, and must not be denied then. That case
     * gets PROXY_FAIL, which gives SERVFAIL only if the record is missing.
     */
    bool is_final =
        outcome == SEARCH_ANSWERED ? search->question.gathered : outcome != SEARCH_NOT_ASKED;
    while (!cds_list_empty(&search->queries)) {
        counter_inc(counter_for(counters_of(table, search), outcome));
        struct pending_query *query =
            CONTAINER_OF(search->queries.next, struct pending_query, in_search);
        histogram_add(&table->times, now - query->began_at);
        finish(table, query, is_final ? PROXY_NODATA : PROXY_FAIL, now);
    }
}

/* Ends a query before its search has ended, and cancels the search if no other query needs it. */
static void end_early(struct pending_table *table, struct pending_query *query,
                      enum proxy_if_unknown how, msec_t now)
{
    struct search *search = query->search;
    finish(table, query, how, now);
    if (cds_list_empty(&search->queries))
        search_cancel(search, now);
}

/*
 * Whether the quotas allow `client` one more slot on `link`. For a group's search the client's
 * slots count double, so group queries can take only a third of the slots and leave some for the
 * same client's other queries.
 */
static bool has_free_slot(struct pending_table *table, uint64_t client, uint32_t link,
                          bool for_group)
{
    size_t total = table->by_client.total;
    size_t on_link = link_of(table, link)->slots;
    size_t held_on_link = quota_held(&table->by_client_and_link, hash_with(client, link));
    size_t weight = for_group ? 2 : 1;
    return share_admits(on_link, total, PENDING_SLOTS) &&
           share_admits(weight * quota_held(&table->by_client, client), total, PENDING_SLOTS) &&
           share_admits(weight * held_on_link, on_link, PENDING_SLOTS_PER_LINK);
}

/*
 * Whether all queries of `query`'s search are from one client. False if there are too many to scan.
 */
static bool is_only_client(const struct pending_query *query)
{
    const struct pending_query *other = NULL;
    unsigned scanned = 0;
    cds_list_for_each_entry(other, &query->search->queries, in_search) {
        if (other->client != query->client || ++scanned > SEARCH_SCAN_MAX)
            return false;
    }
    return true;
}

/*
 * Ends `query` with PROXY_BUSY if it may be evicted, and returns whether it was.
 *
 * A query with one slot may be evicted if it was retransmitted or its search is unanswered. A query
 * with several slots holds them for a group's whole search, which must not continue without them.
 * Such a query is evicted only together with all others of the search, and only if the search is
 * unanswered and no other client has joined.
 */
static bool try_evict(struct pending_table *table, struct pending_query *query, msec_t now)
{
    struct search *search = query->search;
    if (query->slots == 1 ? !query->superseded && !search_is_unanswered(search, now)
                          : !is_only_client(query) || !search_is_unanswered(search, now))
        return false;
    while (query->slots > 1 && search->queries.prev != &query->in_search) {
        counter_inc(&counters_of(table, search)->turned_away);
        finish(table, CONTAINER_OF(search->queries.prev, struct pending_query, in_search),
               PROXY_BUSY, now);
    }
    counter_inc(&counters_of(table, search)->turned_away);
    end_early(table, query, PROXY_BUSY, now);
    return true;
}

/*
 * Returns whether `client` may take a slot on `link`, after evicting one of the client's own
 * queries if necessary. Only the client's queue for `link` is scanned, so a query for a group can
 * be evicted only to make way on the group's first link.
 */
static bool ensure_free_slot(struct pending_table *table, uint64_t client, uint32_t link,
                             bool for_group, msec_t now)
{
    if (has_free_slot(table, client, link, for_group))
        return true;
    struct pending_query *query = NULL;
    unsigned tries = 0;
    cds_list_for_each_entry(query, client_queue_of(table, client, link), in_client_queue) {
        if (query->client == client && query->search->parts[0].link == link &&
            try_evict(table, query, now))
            return has_free_slot(table, client, link, for_group);
        if (++tries == EVICTION_SCAN_MAX)
            break;
    }
    return false;
}

/*
 * Sets `query->tries` from the resolver's previous query in `search`, and marks that query as
 * superseded if `query` is a retransmission. Returns true if the resolver must be sent to TCP.
 */
static bool count_try(struct pending_query *query, const struct search *search, msec_t now)
{
    struct pending_query *last = NULL;
    unsigned scanned = 0;
    cds_list_for_each_entry_reverse(last, &search->queries, in_search) {
        if (last->client == query->client && last->kind == PENDING_RESOLVER) {
            bool is_retry = now >= last->tried_at + TRY_SPACING;
            query->tries = last->tries + is_retry;
            query->tried_at = is_retry ? now : last->tried_at;
            last->superseded |= is_retry;
            break;
        }
        if (++scanned == SEARCH_SCAN_MAX)
            break;
    }
    return query->tries > TRIES_BEFORE_TCP;
}

/*
 * Returns the search that `query` is to wait for, and sets `query->slots`. `first` is the
 * question's first link. Returns NULL if there are too few free slots or there is no memory.
 */
static struct search *join_or_start_search(struct pending_table *table, struct pending_query *query,
                                           const struct proxy_question *question,
                                           const struct ip_addr *client, uint32_t first, msec_t now)
{
    const struct proxy *proxy = table->searches.prefetch->context->proxy;
    if (!ensure_free_slot(table, query->client, first, false, now))
        return NULL;
    size_t load = quota_held(&table->by_client_and_link, hash_with(query->client, first));
    struct search *search = search_find(&table->searches, question, client);
    if (search) {
        query->slots = 1;
        counter_inc(&counters_of(table, search)->joined);
        search_promote(search, load);
        return search;
    }

    uint32_t link = 0;
    query->slots = 0;
    for (size_t i = 0; (link = locate_next_link(proxy, question, client, &i)) != LINK_NONE;) {
        if (!ensure_free_slot(table, query->client, link, question->link == LINK_NONE, now) ||
            table->by_client.total + ++query->slots > PENDING_SLOTS)
            return NULL;
    }
    search = search_start(&table->searches, question, client, load, now);
    if (search && query->kind != PENDING_STUB && load >= SHORT_DEADLINE_LOAD &&
        !proxy->timing.literal) {
        counter_inc(&link_of(table, first)->counters.hurried);
        search_shorten_deadline(search);
    }
    return search;
}

void pending_query_start(struct pending_table *table, struct pending_query *query,
                         const struct proxy_question *asked, const struct ip_addr *client,
                         msec_t now)
{
    struct proxy_question narrowed = *asked;
    const struct proxy_question *question = &narrowed;
    cache_status_narrow(table->searches.prefetch->context, &narrowed, client, now);
    size_t index = 0;
    uint32_t first =
        locate_next_link(table->searches.prefetch->context->proxy, question, client, &index);
    query->client = ip_client_hash(client);
    query->tries = 1;
    query->superseded = false;
    query->began_at = query->tried_at = now;
    const struct search *existing =
        query->kind == PENDING_RESOLVER ? search_find(&table->searches, question, client) : NULL;
    if (existing && count_try(query, existing, now)) {
        counter_inc(&link_of(table, first)->counters.sent_to_tcp);
        query->done(query, PROXY_USE_TCP, now);
        return;
    }
    query->search = join_or_start_search(table, query, question, client, first, now);
    if (!query->search) {
        counter_inc(&link_of(table, first)->counters.turned_away);
        query->done(query, PROXY_BUSY, now);
        return;
    }
    cds_list_add_tail(&query->in_search, &query->search->queries);
    cds_list_add_tail(&query->in_client_queue, client_queue_of(table, query->client, first));
    account(table, query, 1);
}

struct pending_table *pending_table_new(struct prefetch *prefetch)
{
    struct pending_table *table = calloc(1, sizeof(*table));
    if (!table)
        return NULL;
    if (!link_table_open(&table->links, prefetch->background.engine->link_tables,
                         sizeof(struct link_usage), NULL, NULL)) {
        link_table_close(&table->links);
        free(table);
        return NULL;
    }
    table->searches.prefetch = prefetch;
    table->searches.ended = on_search_ended;
    for (size_t i = 0; i < QUOTA_BUCKETS; i++)
        CDS_INIT_LIST_HEAD(&table->client_queues[i]);
    return table;
}

/* Whether a reload may have changed the links that the search has to ask. */
static bool is_outdated(const struct pending_table *table, const struct search *search)
{
    const struct mdns_engine *engine = table->searches.prefetch->background.engine;
    return search->question.link == LINK_NONE ||
           !mdns_can_ask(engine->querier, search->question.link);
}

void pending_table_review(struct pending_table *table, msec_t now)
{
    for (size_t i = 0; i < QUOTA_BUCKETS; i++) {
        struct pending_query *query = NULL;
        struct pending_query *next = NULL;
        cds_list_for_each_entry_safe(query, next, &table->client_queues[i], in_client_queue) {
            if (is_outdated(table, query->search))
                end_early(table, query, PROXY_ASK, now);
        }
    }
}

void pending_table_free(struct pending_table *table, msec_t now)
{
    if (!table)
        return;
    for (size_t i = 0; i < QUOTA_BUCKETS; i++) {
        struct cds_list_head *queries = &table->client_queues[i];
        while (!cds_list_empty(queries))
            end_early(table, CONTAINER_OF(queries->next, struct pending_query, in_client_queue),
                      PROXY_FAIL, now);
    }
    table_free(&table->searches.by_question);
    link_table_close(&table->links);
    free(table);
}

const struct pending_counters *pending_table_counters(const struct pending_table *table,
                                                      uint32_t link)
{
    return &link_of(table, link)->counters;
}

const struct histogram *pending_table_times(const struct pending_table *table)
{
    return &table->times;
}
