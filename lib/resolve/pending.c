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
    struct cds_list_head all_searches;
    struct link_table links;
    struct histogram times;
    struct quota by_client;          /* slots on all links together */
    struct quota group_slots;        /* by client */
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

/* Takes `count` slots if `change` is 1, and releases them if `change` is -1. */
static void adjust(struct quota *quota, uint64_t client, size_t count, int change)
{
    if (change > 0)
        quota_take(quota, client, count);
    else
        quota_release(quota, client, count);
}

static void account_on_link(struct pending_table *table, uint64_t client, uint32_t link, int change)
{
    link_of(table, link)->slots += (size_t)change;
    adjust(&table->by_client_and_link, hash_with(client, link), 1, change);
}

static void account_query(struct pending_table *table, const struct pending_query *query,
                          int change)
{
    account_on_link(table, query->client, query->link, change);
    adjust(&table->by_client, query->client, 1, change);
    counter_add(&link_of(table, query->link)->counters.waiting, (uint64_t)change);
}

/* On a group's first link, the queries' own slots stand for the search. */
static void account_search(struct pending_table *table, const struct search *search, int change)
{
    if (search->question.link != LINK_NONE)
        return;
    adjust(&table->group_slots, search->charged_to, search->part_count, change);
    for (size_t i = 1; i < search->part_count; i++)
        account_on_link(table, search->charged_to, search->parts[i].link, change);
}

/* Enters a search into the table, and charges its slots to the client of `query`. */
static void add_search(struct pending_table *table, struct search *search,
                       struct pending_query *query)
{
    query->holds_group = search->question.link == LINK_NONE;
    search->charged_to = query->client;
    cds_list_add_tail(&search->in_pending, &table->all_searches);
    account_search(table, search, 1);
}

static void remove_search(struct pending_table *table, struct search *search)
{
    account_search(table, search, -1);
    cds_list_del(&search->in_pending);
}

static void add_query(struct pending_table *table, struct pending_query *query,
                      struct search *search)
{
    query->search = search;
    query->link = search->parts[0].link;
    cds_list_add_tail(&query->in_search, &search->queries);
    cds_list_add_tail(&query->in_client_queue, client_queue_of(table, query->client, query->link));
    account_query(table, query, 1);
}

static void remove_query(struct pending_table *table, struct pending_query *query)
{
    account_query(table, query, -1);
    cds_list_del(&query->in_search);
    cds_list_del(&query->in_client_queue);
}

/* Removes the query from the table and calls `done`. The search continues. */
static void finish(struct pending_table *table, struct pending_query *query,
                   enum proxy_if_unknown how, msec_t now)
{
    remove_query(table, query);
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
    remove_search(table, search);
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
    if (cds_list_empty(&search->queries)) {
        remove_search(table, search);
        search_cancel(search, now);
    }
}

/*
 * Whether the quotas allow `client` one more slot on `link`, and `group_slots` more group slots.
 * For a group's search the client's slots on the link count double, so group queries can take only
 * a third of them and leave some for the same client's other queries.
 */
static bool has_free_slot(struct pending_table *table, uint64_t client, uint32_t link,
                          size_t group_slots)
{
    size_t total = table->by_client.total;
    size_t on_link = link_of(table, link)->slots;
    size_t held_on_link = quota_held(&table->by_client_and_link, hash_with(client, link));
    size_t weight = group_slots > 0 ? 2 : 1;
    if (group_slots > 0 &&
        !share_admits(quota_held(&table->group_slots, client) + group_slots - 1,
                      table->group_slots.total + group_slots - 1, PENDING_GROUP_SLOTS))
        return false;
    return share_admits(on_link, total, PENDING_SLOTS) &&
           quota_admits(&table->by_client, client, PENDING_SLOTS) &&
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
 * A query may be evicted if it was retransmitted or its search is unanswered. The exception is a
 * query that started a group's search, since the group slots are free only once the search ends.
 * Such a query is evicted only together with all others of the search, and only if the search is
 * unanswered and no other client has joined.
 */
static bool try_evict(struct pending_table *table, struct pending_query *query, msec_t now)
{
    struct search *search = query->search;
    if (!query->holds_group ? !query->superseded && !search_is_unanswered(search, now)
                            : !is_only_client(query) || !search_is_unanswered(search, now))
        return false;
    while (query->holds_group && search->queries.prev != &query->in_search) {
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
                             size_t group_slots, msec_t now)
{
    if (has_free_slot(table, client, link, group_slots))
        return true;
    struct pending_query *query = NULL;
    unsigned tries = 0;
    cds_list_for_each_entry(query, client_queue_of(table, client, link), in_client_queue) {
        if (query->client == client && query->link == link && try_evict(table, query, now))
            return has_free_slot(table, client, link, group_slots);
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

/* Like ensure_free_slot(), for all that a new search of a group needs. */
static bool ensure_group_slots(struct pending_table *table, uint64_t client,
                               const struct search_request *request, msec_t now)
{
    const struct proxy *proxy = table->searches.prefetch->context->proxy;
    size_t count = proxy->groups[request->question->group].link_count;
    uint32_t link = 0;
    for (size_t i = 0;
         (link = locate_next_link(proxy, request->question, request->client, &i)) != LINK_NONE;) {
        if (!ensure_free_slot(table, client, link, count, now))
            return false;
    }
    return true;
}

/*
 * Returns the search that `query` is to wait for, and sets `request->load`. `first` is the
 * question's first link. Returns NULL if there are too few free slots or there is no memory.
 */
static struct search *join_or_start_search(struct pending_table *table, struct pending_query *query,
                                           struct search_request *request, uint32_t first,
                                           msec_t now)
{
    const struct proxy *proxy = table->searches.prefetch->context->proxy;
    if (!ensure_free_slot(table, query->client, first, 0, now))
        return NULL;
    request->load = quota_held(&table->by_client_and_link, hash_with(query->client, first));
    struct search *search = search_find(&table->searches, request);
    if (search) {
        counter_inc(&counters_of(table, search)->joined);
        search_promote(search, request, now);
        return search;
    }

    if (request->question->link == LINK_NONE &&
        !ensure_group_slots(table, query->client, request, now))
        return NULL;
    search = search_start(&table->searches, request, now);
    if (search)
        add_search(table, search, query);
    if (search && query->kind != PENDING_STUB && request->load >= SHORT_DEADLINE_LOAD &&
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
    const struct proxy_context *context = table->searches.prefetch->context;
    struct proxy_question narrowed = *asked;
    struct search_request request = {
        .question = &narrowed, .client = client, .deadline = MSEC_NEVER};
    cache_status_narrow(context, &narrowed, client, now);
    size_t index = 0;
    uint32_t first = locate_next_link(context->proxy, &narrowed, client, &index);
    if (query->keeps_deadline) {
        request.deadline = query->began_at + context->proxy->timing.silence;
        request.was_denied = query->was_denied;
    } else {
        query->began_at = now;
    }
    query->client = ip_client_hash(client);
    query->tries = 1;
    query->superseded = query->holds_group = false;
    query->tried_at = now;
    const struct search *existing =
        query->kind == PENDING_RESOLVER ? search_find(&table->searches, &request) : NULL;
    if (existing && count_try(query, existing, now)) {
        counter_inc(&link_of(table, first)->counters.sent_to_tcp);
        query->done(query, PROXY_USE_TCP, now);
        return;
    }
    struct search *search = join_or_start_search(table, query, &request, first, now);
    if (!search) {
        counter_inc(&link_of(table, first)->counters.turned_away);
        query->done(query, PROXY_BUSY, now);
        return;
    }
    add_query(table, query, search);
}

struct pending_table *pending_table_new(struct prefetch *prefetch)
{
    struct pending_table *table = calloc(1, sizeof(*table));
    if (!table)
        return NULL;
    table->searches.prefetch = prefetch;
    table->searches.ended = on_search_ended;
    CDS_INIT_LIST_HEAD(&table->all_searches);
    for (size_t i = 0; i < QUOTA_BUCKETS; i++)
        CDS_INIT_LIST_HEAD(&table->client_queues[i]);
    if (link_table_open(&table->links, prefetch->background.engine->link_tables,
                        sizeof(struct link_usage), NULL, NULL) &&
        searches_init(&table->searches))
        return table;
    pending_table_free(table, 0);
    return NULL;
}

void pending_table_on_asking(struct pending_table *table, search_asking_fn *asking, void *context)
{
    table->searches.asking = asking;
    table->searches.asking_context = context;
}

/*
 * Returns the search in which a query of `old` goes on waiting after a reload. Returns NULL if
 * there are too few group slots or there is no memory.
 */
static struct search *search_after_reload(struct pending_table *table, struct search *old,
                                          struct pending_query *query,
                                          const struct search_request *request, msec_t now)
{
    const struct proxy *proxy = table->searches.prefetch->context->proxy;
    const struct proxy_question *question = request->question;
    struct search *search = search_find(&table->searches, request);
    query->holds_group = false;
    if (search)
        return search;
    if (search_resume(old, request))
        search = old;
    else if (question->link != LINK_NONE ||
             table->group_slots.total + proxy->groups[question->group].link_count <=
                 PENDING_GROUP_SLOTS)
        search = search_take_over(old, request, now);
    if (search)
        add_search(table, search, query);
    return search;
}

/* Moves each query of the suspended search `old` to the search that it needs after a reload. */
static void review_search(struct pending_table *table, struct search *old,
                          pending_locate_fn *locate_query, void *context, msec_t now)
{
    CDS_LIST_HEAD(queries);
    cds_list_splice(&old->queries, &queries);
    CDS_INIT_LIST_HEAD(&old->queries);
    remove_search(table, old);
    struct pending_query *query = NULL;
    struct pending_query *next = NULL;
    cds_list_for_each_entry_safe(query, next, &queries, in_search) {
        struct proxy_question question;
        struct ip_addr client;
        struct search_request request = {
            .question = &question, .client = &client, .load = old->load, .deadline = old->deadline};
        if (!locate_query(context, query, &question, &client)) {
            finish(table, query, PROXY_ASK, now);
            continue;
        }
        cache_status_narrow(table->searches.prefetch->context, &question, &client, now);
        struct search *search = search_after_reload(table, old, query, &request, now);
        if (search) {
            remove_query(table, query);
            add_query(table, query, search);
        } else {
            counter_inc(&link_of(table, query->link)->counters.turned_away);
            finish(table, query, PROXY_BUSY, now);
        }
    }
    if (old->is_suspended)
        search_cancel(old, now);
}

void pending_table_review(struct pending_table *table, pending_locate_fn *locate_query,
                          void *context, msec_t now)
{
    CDS_LIST_HEAD(searches);
    cds_list_splice(&table->all_searches, &searches);
    CDS_INIT_LIST_HEAD(&table->all_searches);
    struct search *search = NULL;
    struct search *next = NULL;
    cds_list_for_each_entry(search, &searches, in_pending)
        search_suspend(search);
    cds_list_for_each_entry_safe(search, next, &searches, in_pending)
        review_search(table, search, locate_query, context, now);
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
    searches_free(&table->searches);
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
