#include "resolve/pending.h"

#include <stdlib.h>

#include "base/hash.h"
#include "base/quota.h"
#include "proxy/cache_status.h"

#define HOPELESS_TRIES 8 /* waits that are looked at, for one to give up */

/*
 * Unbound gives a name ten tries, which are 50 ms apart if the zone's other answers are instant.
 * Over TCP it waits for seconds. BIND tries only five times in all.
 */
#define TRIES_BEFORE_TCP 6
#define TRY_SPACING      25 /* queries that come faster are from different users */
#define TRY_SEARCH       32 /* waits that are looked at, for the client's last */

/* A resolver has about a thousand places of its own, and a missing name holds one until denied. */
#define CROWDED_LOAD 256

struct link_places {
    struct pending_counters counters;
    size_t taken;
};

struct pending_table {
    struct searches searches;
    struct link_table links;
    struct histogram times;
    struct quota by_client;
    struct quota by_client_and_link; /* keyed by hash_with(client, link) */
    struct cds_list_head lines[QUOTA_BUCKETS];
};

static struct link_places *link_of(const struct pending_table *table, uint32_t link)
{
    return LINK_ITEM(&table->links, struct link_places, link);
}

static struct cds_list_head *line_of(struct pending_table *table, uint64_t client, uint32_t link)
{
    return &table->lines[hash_with(client, link) % QUOTA_BUCKETS];
}

static struct pending_counters *counters_of(struct pending_table *table,
                                            const struct search *search)
{
    return &link_of(table, search->parts[0].link)->counters;
}

/* `change` is 1 or -1. */
static void account(struct pending_table *table, const struct pending_query *wait, int change)
{
    void (*adjust)(struct quota *, uint64_t, size_t) = change > 0 ? quota_take : quota_release;
    for (size_t i = 0; i < wait->places; i++) {
        uint32_t link = wait->search->parts[i].link;
        link_of(table, link)->taken += (size_t)change;
        adjust(&table->by_client_and_link, hash_with(wait->client, link), 1);
        adjust(&table->by_client, wait->client, 1);
    }
    counter_add(&counters_of(table, wait->search)->waiting, (uint64_t)change);
}

static void finish(struct pending_table *table, struct pending_query *wait,
                   enum proxy_if_unknown how, msec_t now)
{
    account(table, wait, -1);
    cds_list_del(&wait->in_search);
    cds_list_del(&wait->in_line);
    wait->done(wait, how, now);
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
    /* Should a single answer be gone again before the transport looks, that is no denial. */
    bool is_final =
        outcome == SEARCH_ANSWERED ? search->question.gathered : outcome != SEARCH_NOT_ASKED;
    while (!cds_list_empty(&search->waits)) {
        counter_inc(counter_for(counters_of(table, search), outcome));
        struct pending_query *wait =
            CONTAINER_OF(search->waits.next, struct pending_query, in_search);
        histogram_add(&table->times, now - wait->began_at);
        finish(table, wait, is_final ? PROXY_NODATA : PROXY_FAIL, now);
    }
}

static void dismiss(struct pending_table *table, struct pending_query *wait,
                    enum proxy_if_unknown how, msec_t now)
{
    struct search *search = wait->search;
    finish(table, wait, how, now);
    if (cds_list_empty(&search->waits))
        search_cancel(search, now);
}

/* A search of many links needs a wider margin, so that the client's plain queries still get in. */
static bool has_place(struct pending_table *table, uint64_t client, uint32_t link, bool for_group)
{
    size_t total = table->by_client.total;
    size_t on_link = link_of(table, link)->taken;
    size_t held_on_link = quota_held(&table->by_client_and_link, hash_with(client, link));
    size_t weight = for_group ? 2 : 1;
    return share_admits(on_link, total, PENDING_SLOTS) &&
           share_admits(weight * quota_held(&table->by_client, client), total, PENDING_SLOTS) &&
           share_admits(weight * held_on_link, on_link, PENDING_SLOTS_PER_LINK);
}

static bool is_only_client(const struct pending_query *wait)
{
    const struct pending_query *other = NULL;
    unsigned looked_at = 0;
    cds_list_for_each_entry(other, &wait->search->waits, in_search) {
        if (other->client != wait->client || ++looked_at > TRY_SEARCH)
            return false;
    }
    return true;
}

/* The wait that holds a group's places cannot leave others to search without any. */
static bool give_up(struct pending_table *table, struct pending_query *wait, msec_t now)
{
    struct search *search = wait->search;
    if (wait->places == 1 ? !wait->superseded && !search_is_hopeless(search, now)
                          : !is_only_client(wait) || !search_is_hopeless(search, now))
        return false;
    while (wait->places > 1 && search->waits.prev != &wait->in_search) {
        counter_inc(&counters_of(table, search)->turned_away);
        finish(table, CONTAINER_OF(search->waits.prev, struct pending_query, in_search), PROXY_BUSY,
               now);
    }
    counter_inc(&counters_of(table, search)->turned_away);
    dismiss(table, wait, PROXY_BUSY, now);
    return true;
}

/* Only a wait that is in line on `link` is given up; a group's are on its first. */
static bool make_place(struct pending_table *table, uint64_t client, uint32_t link, bool for_group,
                       msec_t now)
{
    if (has_place(table, client, link, for_group))
        return true;
    struct pending_query *wait = NULL;
    unsigned tries = 0;
    cds_list_for_each_entry(wait, line_of(table, client, link), in_line) {
        if (wait->client == client && wait->search->parts[0].link == link &&
            give_up(table, wait, now))
            return has_place(table, client, link, for_group);
        if (++tries == HOPELESS_TRIES)
            break;
    }
    return false;
}

/* Counts this try. */
static bool is_about_to_give_up(struct pending_query *wait, const struct search *search, msec_t now)
{
    struct pending_query *last = NULL;
    unsigned looked_at = 0;
    cds_list_for_each_entry_reverse(last, &search->waits, in_search) {
        if (last->client == wait->client && last->kind == PENDING_RESOLVER) {
            bool is_retry = now >= last->tried_at + TRY_SPACING;
            wait->tries = last->tries + is_retry;
            wait->tried_at = is_retry ? now : last->tried_at;
            last->superseded |= is_retry;
            break;
        }
        if (++looked_at == TRY_SEARCH)
            break;
    }
    return wait->tries > TRIES_BEFORE_TCP;
}

/* Finds or starts the search, and sets the wait's places. NULL if there are too few. */
static struct search *enter(struct pending_table *table, struct pending_query *wait,
                            const struct proxy_question *question, const struct ip_addr *client,
                            uint32_t first, msec_t now)
{
    const struct proxy *proxy = table->searches.prefetch->context->proxy;
    if (!make_place(table, wait->client, first, false, now))
        return NULL;
    size_t load = quota_held(&table->by_client_and_link, hash_with(wait->client, first));
    struct search *search = search_find(&table->searches, question, client);
    if (search) {
        wait->places = 1;
        counter_inc(&counters_of(table, search)->joined);
        search_promote(search, load);
        return search;
    }

    uint32_t link = 0;
    wait->places = 0;
    for (size_t i = 0; (link = locate_next_link(proxy, question, client, &i)) != ZONE_NO_LINK;) {
        if (!make_place(table, wait->client, link, question->link == ZONE_NO_LINK, now) ||
            table->by_client.total + ++wait->places > PENDING_SLOTS)
            return NULL;
    }
    search = search_start(&table->searches, question, client, load, now);
    if (search && wait->kind != PENDING_STUB && load >= CROWDED_LOAD && !proxy->timing.literal) {
        counter_inc(&link_of(table, first)->counters.hurried);
        search_hurry(search);
    }
    return search;
}

void pending_query_start(struct pending_table *table, struct pending_query *wait,
                         const struct proxy_question *asked, const struct ip_addr *client,
                         msec_t now)
{
    struct proxy_question narrowed = *asked;
    const struct proxy_question *question = &narrowed;
    cache_status_narrow(table->searches.prefetch->context, &narrowed, client, now);
    size_t index = 0;
    uint32_t first =
        locate_next_link(table->searches.prefetch->context->proxy, question, client, &index);
    wait->client = ip_client_hash(client);
    wait->tries = 1;
    wait->superseded = false;
    wait->began_at = wait->tried_at = now;
    const struct search *under_way =
        wait->kind == PENDING_RESOLVER ? search_find(&table->searches, question, client) : NULL;
    if (under_way && is_about_to_give_up(wait, under_way, now)) {
        counter_inc(&link_of(table, first)->counters.sent_to_tcp);
        wait->done(wait, PROXY_USE_TCP, now);
        return;
    }
    wait->search = enter(table, wait, question, client, first, now);
    if (!wait->search) {
        counter_inc(&link_of(table, first)->counters.turned_away);
        wait->done(wait, PROXY_BUSY, now);
        return;
    }
    cds_list_add_tail(&wait->in_search, &wait->search->waits);
    cds_list_add_tail(&wait->in_line, line_of(table, wait->client, first));
    account(table, wait, 1);
}

struct pending_table *pending_table_new(struct prefetch *prefetch)
{
    struct pending_table *table = calloc(1, sizeof(*table));
    if (!table)
        return NULL;
    if (!link_table_open(&table->links, prefetch->background.engine->link_tables,
                         sizeof(struct link_places), NULL, NULL)) {
        link_table_close(&table->links);
        free(table);
        return NULL;
    }
    table->searches.prefetch = prefetch;
    table->searches.ended = on_search_ended;
    for (size_t i = 0; i < QUOTA_BUCKETS; i++)
        CDS_INIT_LIST_HEAD(&table->lines[i]);
    return table;
}

static bool is_outdated(const struct pending_table *table, const struct search *search)
{
    const struct mdns_engine *engine = table->searches.prefetch->background.engine;
    return search->question.link == ZONE_NO_LINK ||
           !mdns_can_ask(engine->querier, search->question.link);
}

void pending_table_review(struct pending_table *table, msec_t now)
{
    for (size_t i = 0; i < QUOTA_BUCKETS; i++) {
        struct pending_query *wait = NULL;
        struct pending_query *next = NULL;
        cds_list_for_each_entry_safe(wait, next, &table->lines[i], in_line) {
            if (is_outdated(table, wait->search))
                dismiss(table, wait, PROXY_ASK, now);
        }
    }
}

void pending_table_free(struct pending_table *table, msec_t now)
{
    if (!table)
        return;
    for (size_t i = 0; i < QUOTA_BUCKETS; i++) {
        struct cds_list_head *waits = &table->lines[i];
        while (!cds_list_empty(waits))
            dismiss(table, CONTAINER_OF(waits->next, struct pending_query, in_line), PROXY_FAIL,
                    now);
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
