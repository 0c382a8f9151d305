#include "resolve/search.h"

#include <stdlib.h>

#include "base/hash.h"
#include "proxy/cache_status.h"

/* In ms. While answers arrive, prefetch runs only this often, so that follow-ups share packets. */
#define PREFETCH_PERIOD 50

/* In ms: how often settle() checks the hosts that are in doubt. */
#define SETTLE_PERIOD 10

/* The time that follow-up queries get to pass the link's rate limit. */
#define FOLLOW_UP_ALLOWANCE SECONDS(1)

/* In ms: how long a search with a short deadline waits for answers to its second query. */
#define SHORT_DEADLINE_WAIT 500

/* From this load on, a client's question may wait a moment to share a packet with others. */
#define BATCHING_LOAD 16

static struct mdns_engine *engine_of(const struct search *search)
{
    return search->all->prefetch->background.engine;
}

/* Whether the part's link query has been started and not yet ended. */
static bool is_open(const struct search_part *part)
{
    return part->link_query.interest.subject != NULL;
}

static uint64_t hash_of(const struct proxy_question *question)
{
    uint64_t scope = (uint64_t)question->link << 32 | question->group << 16 | question->type;
    return hash_with(hash_bytes(question->name.wire, question->name.len), scope);
}

static bool can_join(const struct search *search, const struct proxy_question *question,
                     const struct ip_addr *client)
{
    const struct proxy *proxy = search->all->prefetch->context->proxy;
    return locate_same_question(&search->question, question) &&
           locate_shows_alike(proxy, question, &search->client, client);
}

struct search *search_find(struct searches *searches, const struct proxy_question *question,
                           const struct ip_addr *client)
{
    if (searches->prefetch->context->proxy->timing.literal)
        return NULL;
    uint64_t hash = hash_of(question);
    TABLE_FOR_EACH_MATCH(struct search, search, entry, &searches->by_question, hash) {
        if (can_join(search, question, client))
            return search;
    }
    return NULL;
}

void search_cancel(struct search *search, msec_t now)
{
    for (size_t i = 0; i < search->part_count; i++) {
        if (is_open(&search->parts[i]))
            mdns_link_query_end(engine_of(search), &search->parts[i].link_query, MDNS_PENDING, now);
    }
    timer_cancel(engine_of(search)->timers, &search->timer);
    table_remove(&search->all->by_question, &search->entry);
    free(search);
}

static void end(struct search *search, enum search_outcome outcome, msec_t now)
{
    search->all->ended(search, outcome, now);
    search_cancel(search, now);
}

static void start_prefetch(struct search *search, msec_t now)
{
    search->prefetched_at = now;
    for (size_t i = 0; i < search->part_count; i++)
        prefetch_on_link(search->all->prefetch, search->parts[i].link, &search->question.name,
                         search->question.type, now);
}

/* Whether the answer from the part's link depends on a host in doubt that can still be asked. */
static bool is_unsettled(const struct search *search, const struct search_part *part, msec_t now)
{
    struct view view = view_of(search->all->prefetch->context, part->link, &search->client, now);
    const struct mdns_set *set = view_open(&view, &search->question.name, search->question.type);
    for (size_t i = 0; !view.in_doubt && view_next(&view, set, search->question.type, &i);)
        continue;
    return view.in_doubt && mdns_can_ask(engine_of(search)->querier, part->link);
}

/*
 * Ends a search that has its answer, once no host in the answer is in doubt. At the deadline the
 * search ends regardless, and such a host is shown, because it is not known to be unusable.
 */
static void settle(struct search *search, msec_t now)
{
    if (now >= search->prefetched_at + PREFETCH_PERIOD)
        start_prefetch(search, now);
    for (size_t i = 0; i < search->part_count && now < search->deadline; i++) {
        if (is_unsettled(search, &search->parts[i], now)) {
            timer_arm_by(engine_of(search)->timers, &search->timer, now + SETTLE_PERIOD);
            return;
        }
    }
    end(search, SEARCH_ANSWERED, now);
}

/* The progress of a search, summed over its parts. */
struct part_counts {
    size_t at[MDNS_ABSENT + 1]; /* the number of parts in each `enum mdns_progress` state */
    size_t unreachable;         /* pending parts whose link cannot be asked */
    bool has_members;           /* some pending part has received answers and is gathering more */
};

/*
 * Updates the progress of each part, and returns the totals. At the deadline, a link that was asked
 * counts as answered if it sent any record, and otherwise as absent.
 */
static struct part_counts check_parts(struct search *search, msec_t now)
{
    struct mdns_engine *engine = engine_of(search);
    struct part_counts counts = {0};
    for (size_t i = 0; i < search->part_count; i++) {
        struct search_part *part = &search->parts[i];
        if (is_open(part))
            part->progress = mdns_link_query_check(engine, &part->link_query, now);
        bool has_members = is_open(part) && part->link_query.answered_at != MSEC_NEVER;
        if (now >= search->deadline && is_open(part) && part->progress != MDNS_ANSWERED &&
            mdns_was_asked(&part->link_query.interest, now))
            part->progress = has_members ? MDNS_ANSWERED : MDNS_ABSENT;
        counts.at[part->progress]++;
        if (part->progress == MDNS_PENDING) {
            counts.unreachable += !mdns_can_ask(engine->querier, part->link);
            counts.has_members |= has_members;
        }
    }
    return counts;
}

/* Ends the link queries, which records their results in the ncache. */
static void close_parts(struct search *search, msec_t now)
{
    for (size_t i = 0; i < search->part_count; i++) {
        struct search_part *part = &search->parts[i];
        if (is_open(part))
            mdns_link_query_end(engine_of(search), &part->link_query, part->progress, now);
    }
}

static bool was_asked_twice(const struct search *search)
{
    for (size_t i = 0; i < search->part_count; i++) {
        if (is_open(&search->parts[i]) &&
            mdns_times_asked(&search->parts[i].link_query.interest) < 2)
            return false;
    }
    return true;
}

static void on_timer(struct timer *timer, msec_t now)
{
    struct search *search = CONTAINER_OF(timer, struct search, timer);
    struct mdns_engine *engine = engine_of(search);
    if (search->short_deadline && !search->has_answer && was_asked_twice(search))
        search->deadline =
            MIN(search->deadline, now + MAX(SHORT_DEADLINE_WAIT, engine->timing.gather));
    timer_arm(engine->timers, timer, search->deadline);
    if (search->has_answer) {
        settle(search, now);
        return;
    }

    struct part_counts counts = check_parts(search, now);
    /* A group's list does not wait for links that cannot be asked, if another link has answered. */
    if (counts.at[MDNS_ANSWERED] > 0 &&
        (counts.at[MDNS_PENDING] == counts.unreachable || !search->question.gathered)) {
        close_parts(search, now);
        start_prefetch(search, now);
        search->has_answer = true;
        search->deadline = now + engine->timing.missing_type + FOLLOW_UP_ALLOWANCE;
        settle(search, now);
    } else if (counts.at[MDNS_ABSENT] == search->part_count) {
        close_parts(search, now);
        end(search, now < search->deadline ? SEARCH_ABSENT : SEARCH_SILENT, now);
    } else if (now >= search->deadline) {
        close_parts(search, now);
        end(search, SEARCH_NOT_ASKED, now);
    } else if (counts.has_members) {
        if (now >= search->prefetched_at + PREFETCH_PERIOD)
            start_prefetch(search, now);
        timer_arm_by(engine->timers, timer, search->prefetched_at + PREFETCH_PERIOD);
    }
}

/*
 * Starts the part's link query, unless the cache already knows that link's answer. `has_records`
 * says whether any of the search's links has records. Returns false if there is no memory.
 */
static bool start_part(struct search *search, struct search_part *part, bool has_records,
                       size_t load, msec_t now)
{
    const struct proxy_question *question = &search->question;
    enum mdns_knowledge knowledge =
        cache_status_of_link(search->all->prefetch->context, question, part->link, now);
    if (!cache_status_must_ask(knowledge, has_records)) {
        bool is_absent = knowledge == MDNS_DENIED || knowledge == MDNS_EMPTY;
        part->progress = is_absent ? MDNS_ABSENT : MDNS_ANSWERED;
        return true;
    }
    part->link_query.gathers = question->gathered;
    part->link_query.interest = (struct mdns_interest){
        .wake = &search->timer, .load = load, .may_delay = load >= BATCHING_LOAD};
    return mdns_link_query_start(engine_of(search), &part->link_query, part->link, &question->name,
                                 question->type, now);
}

struct search *search_start(struct searches *searches, const struct proxy_question *question,
                            const struct ip_addr *client, size_t load, msec_t now)
{
    const struct proxy_context *context = searches->prefetch->context;
    size_t count = locate_link_count(context->proxy, question, client);
    struct search *search = calloc(1, sizeof(*search) + count * sizeof(search->parts[0]));
    if (!search)
        return NULL;
    search->all = searches;
    search->deadline = now + context->proxy->timing.silence;
    search->question = *question;
    search->client = *client;
    CDS_INIT_LIST_HEAD(&search->queries);
    table_add(&searches->by_question, &search->entry, hash_of(question));
    timer_init(&search->timer, on_timer);
    timer_arm(engine_of(search)->timers, &search->timer, now);

    bool has_records = cache_status_of(context, question, client, now).has_records;
    for (size_t index = 0; search->part_count < count;) {
        struct search_part *part = &search->parts[search->part_count++];
        part->link = locate_next_link(context->proxy, question, client, &index);
        if (!start_part(search, part, has_records, load, now)) {
            search_cancel(search, now);
            return NULL;
        }
    }
    /*
     * Prefetch before the first query is sent, so that stale records are not listed as known
     * answers.
     */
    if (has_records)
        start_prefetch(search, now);
    return search;
}

void search_promote(const struct search *search, size_t load)
{
    for (size_t i = 0; i < search->part_count; i++) {
        if (is_open(&search->parts[i]))
            mdns_promote(&search->parts[i].link_query.interest, load);
    }
}

bool search_is_unanswered(const struct search *search, msec_t now)
{
    for (size_t i = 0; i < search->part_count; i++) {
        const struct search_part *part = &search->parts[i];
        if (is_open(part) ? part->link_query.answered_at != MSEC_NEVER ||
                                !mdns_was_asked(&part->link_query.interest, now)
                          : part->progress != MDNS_ABSENT)
            return false;
    }
    return true;
}
