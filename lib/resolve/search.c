#include "resolve/search.h"

#include <stdlib.h>

#include "base/hash.h"
#include "mdns/names.h"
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

bool searches_init(struct searches *searches)
{
    return link_table_open(&searches->pacing, searches->prefetch->background.engine->link_tables,
                           sizeof(struct search_pacing), NULL, NULL);
}

void searches_free(struct searches *searches)
{
    table_free(&searches->by_question);
    link_table_close(&searches->pacing);
}

static bool can_join(const struct search *search, const struct search_request *request)
{
    const struct proxy *proxy = search->all->prefetch->context->proxy;
    return locate_same_question(&search->question, request->question) &&
           search->deadline <= request->deadline &&
           (search->suits_all || ip_equal(&search->client, request->client) ||
            locate_shows_alike(proxy, request->question, &search->client, request->client));
}

struct search *search_find(struct searches *searches, const struct search_request *request)
{
    if (searches->prefetch->context->proxy->timing.literal)
        return NULL;
    uint64_t hash = hash_of(request->question);
    TABLE_FOR_EACH_MATCH(struct search, search, entry, &searches->by_question, hash) {
        if (can_join(search, request))
            return search;
    }
    return NULL;
}

/* Whether the question is for a group in which no link has `clients` or a realm. */
static bool suits_all(const struct proxy *proxy, const struct proxy_question *question)
{
    if (question->link != LINK_NONE)
        return false;
    const struct proxy_group *group = &proxy->groups[question->group];
    for (size_t i = 0; i < group->link_count; i++) {
        const struct policy *policy = &proxy->links[group->links[i]].policy;
        if (policy->clients.count + policy->realms[IP_V4].count + policy->realms[IP_V6].count > 0)
            return false;
    }
    return true;
}

/* Sets the search's question and client, and lets search_find() return the search. */
static void publish(struct search *search, const struct search_request *request)
{
    search->question = *request->question;
    search->client = *request->client;
    search->suits_all = suits_all(search->all->prefetch->context->proxy, request->question);
    search->is_suspended = false;
    table_add(&search->all->by_question, &search->entry, hash_of(request->question));
}

void search_suspend(struct search *search)
{
    if (!search->is_suspended)
        table_remove(&search->all->by_question, &search->entry);
    search->is_suspended = true;
}

void search_cancel(struct search *search, msec_t now)
{
    for (size_t i = 0; i < search->part_count; i++) {
        if (is_open(&search->parts[i]))
            mdns_link_query_end(engine_of(search), &search->parts[i].link_query, MDNS_PENDING, now);
    }
    timer_cancel(engine_of(search)->timers, &search->timer);
    if (search->pacing && search->pacing->unpaced == search)
        search->pacing->unpaced = NULL;
    search_suspend(search);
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
    size_t too_late;            /* late parts that were not asked by the deadline; not in `at` */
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
        if (now >= search->deadline && part->is_late &&
            (part->progress == MDNS_PENDING || part->progress == MDNS_QUIET)) {
            part->progress = MDNS_PENDING;
            counts.too_late++;
            continue;
        }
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

/*
 * Like close_parts(), for a search that has its answer. One device's answer ends a browse, so each
 * link that was asked is asked once more later, for the devices that missed the query.
 */
static void close_answered_parts(struct search *search, msec_t now)
{
    struct mdns_engine *engine = engine_of(search);
    const struct proxy_question *question = &search->question;
    bool is_browse = question->gathered && !engine->timing.literal &&
                     mdns_is_shared(&question->name, question->type);
    msec_t pace = mdns_pace_for(&engine->timing, search->part_count);
    for (size_t i = 0; i < search->part_count; i++) {
        struct search_part *part = &search->parts[i];
        if (!is_open(part))
            continue;
        mdns_link_query_end(engine, &part->link_query, part->progress, now);
        if (is_browse && question->type == DNS_PTR)
            mdns_browse_again(&search->all->prefetch->background, part->link, &question->name, pace,
                              now);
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
        close_answered_parts(search, now);
        start_prefetch(search, now);
        search->has_answer = true;
        search->deadline = search->settle_by =
            MIN(search->settle_by, now + engine->timing.missing_type + FOLLOW_UP_ALLOWANCE);
        if (search->pacing)
            pacer_release(&search->pacing->pacer, search->paced_client, search->start_at);
        settle(search, now);
    } else if (counts.at[MDNS_ABSENT] > 0 &&
               counts.at[MDNS_ABSENT] + counts.too_late == search->part_count) {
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
                       msec_t now)
{
    const struct proxy_question *question = &search->question;
    enum mdns_knowledge knowledge =
        cache_status_of_link(search->all->prefetch->context, question, part->link, now);
    if (!cache_status_must_ask(search->all->prefetch->context->proxy, knowledge, has_records)) {
        bool is_absent = knowledge == MDNS_DENIED || knowledge == MDNS_EMPTY;
        part->progress = is_absent ? MDNS_ABSENT : MDNS_ANSWERED;
        return true;
    }
    if (search->all->asking)
        search->all->asking(search->all->asking_context, part->link, now);
    part->link_query.gathers = question->gathered;
    part->link_query.interest = (struct mdns_interest){.wake = &search->timer,
                                                       .load = search->load,
                                                       .may_delay = search->load >= BATCHING_LOAD,
                                                       .start_at = search->start_at,
                                                       .pace = search->pace,
                                                       .capitals = &question->capitals};
    return mdns_link_query_start(engine_of(search), &part->link_query, part->link, &question->name,
                                 question->type, now);
}

/* Returns a search whose parts know their links but have not started, or NULL. */
static struct search *new_search(struct searches *searches, const struct search_request *request,
                                 msec_t now)
{
    const struct proxy *proxy = searches->prefetch->context->proxy;
    size_t count = locate_link_count(proxy, request->question, request->client);
    struct search *search = calloc(1, sizeof(*search) + count * sizeof(search->parts[0]));
    if (!search)
        return NULL;
    search->all = searches;
    search->deadline =
        request->deadline == MSEC_NEVER ? now + proxy->timing.silence : request->deadline;
    search->settle_by = MSEC_NEVER;
    search->load = request->load;
    CDS_INIT_LIST_HEAD(&search->queries);
    publish(search, request);
    timer_init(&search->timer, on_timer);
    timer_arm(engine_of(search)->timers, &search->timer, now);
    for (size_t index = 0; search->part_count < count;) {
        struct search_part *part = &search->parts[search->part_count++];
        part->link = locate_next_link(proxy, request->question, request->client, &index);
        part->is_late = request->was_denied;
    }
    return search;
}

static bool has_cached_records(const struct search *search, msec_t now)
{
    return cache_status_of(search->all->prefetch->context, &search->question, &search->client, now)
        .has_records;
}

/* Starts the parts that are not open. Cancels the search and returns NULL if there is no memory. */
static struct search *start_parts(struct search *search, bool has_records, msec_t now)
{
    for (size_t i = 0; i < search->part_count; i++) {
        if (!is_open(&search->parts[i]) &&
            !start_part(search, &search->parts[i], has_records, now)) {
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

static void pace_repeats(struct search *search)
{
    search->pace = mdns_pace_for(&engine_of(search)->timing, search->part_count);
    for (size_t i = 0; i < search->part_count; i++)
        search->parts[i].link_query.interest.pace = search->pace;
}

/*
 * Decides when a new search of a big group asks. A search that has the group to itself is not paced
 * at all, until another one starts.
 */
static void set_pacing(struct search *search, msec_t now)
{
    msec_t pace = mdns_pace_for(&engine_of(search)->timing, search->part_count);
    if (pace == 0)
        return;
    struct search_pacing *pacing =
        LINK_ITEM(&search->all->pacing, struct search_pacing, search->parts[0].link);
    if (pacing->unpaced)
        pace_repeats(pacing->unpaced);
    pacing->unpaced = pacer_is_idle(&pacing->pacer, now) ? search : NULL;
    search->pacing = pacing;
    search->pace = pacing->unpaced ? 0 : pace;
    search->paced_client = ip_client_hash(&search->client);
    search->start_at = pacer_admit(&pacing->pacer, search->paced_client, now);
    if (search->start_at == MSEC_NEVER)
        search->start_at = mdns_next_round(pace, now);
}

struct search *search_start(struct searches *searches, const struct search_request *request,
                            msec_t now)
{
    struct search *search = new_search(searches, request, now);
    if (!search)
        return NULL;
    /*
     * A type that a link is known to have is not part of a sweep. A query that starts over may have
     * no time left to wait for a round.
     */
    bool has_records = has_cached_records(search, now);
    if (!has_records && request->deadline == MSEC_NEVER)
        set_pacing(search, now);
    return start_parts(search, has_records, now);
}

/* Whether the links get the same mDNS question for `a` as for `b`. */
static bool asks_alike(const struct proxy_question *a, const struct proxy_question *b)
{
    return a->type == b->type && a->gathered == b->gathered && dns_name_equal(&a->name, &b->name);
}

bool search_resume(struct search *search, const struct search_request *request)
{
    const struct proxy *proxy = search->all->prefetch->context->proxy;
    if (!search->is_suspended || !asks_alike(&search->question, request->question) ||
        search->question.link != request->question->link)
        return false;
    size_t index = 0;
    for (size_t i = 0; i <= search->part_count; i++) {
        uint32_t link = i < search->part_count ? search->parts[i].link : LINK_NONE;
        if (locate_next_link(proxy, request->question, request->client, &index) != link)
            return false;
    }
    publish(search, request);
    return true;
}

/*
 * Returns the search's part for `link`, or NULL. The scan starts at `*next`, which is then set past
 * the part, so links that are looked up in the search's own order are found at once.
 */
static const struct search_part *find_part(const struct search *search, uint32_t link, size_t *next)
{
    for (size_t i = 0; i < search->part_count; i++) {
        size_t at = (*next + i) % search->part_count;
        if (search->parts[at].link == link) {
            *next = at + 1;
            return &search->parts[at];
        }
    }
    return NULL;
}

struct search *search_take_over(struct search *old, const struct search_request *request,
                                msec_t now)
{
    struct search *search = new_search(old->all, request, now);
    if (!search)
        return NULL;
    search->deadline = old->deadline;
    search->settle_by = old->settle_by;
    search->short_deadline = old->short_deadline;
    search->pacing = old->pacing;
    search->paced_client = old->paced_client;
    search->start_at = old->start_at;
    search->pace = old->pace;
    if (old->pacing && old->pacing->unpaced == old)
        old->pacing->unpaced = search;

    bool is_alike = asks_alike(&old->question, &search->question);
    size_t next = 0;
    for (size_t i = 0; i < search->part_count; i++) {
        struct search_part *part = &search->parts[i];
        const struct search_part *before = is_alike ? find_part(old, part->link, &next) : NULL;
        part->is_late = !before || !is_open(before) || before->is_late;
        if (before && is_open(before))
            mdns_link_query_copy(&part->link_query, &before->link_query, &search->timer);
    }
    return start_parts(search, has_cached_records(search, now), now);
}

/* Ends the search's wait for its first round, if the pacer admits `client`. */
static void hasten(struct search *search, uint64_t client, msec_t now)
{
    if (!search->pacing || search->start_at <= now + PACER_BURST_WAIT)
        return;
    msec_t start_at = pacer_admit(&search->pacing->pacer, client, now);
    if (start_at == MSEC_NEVER)
        return;
    search->paced_client = client;
    search->start_at = start_at;
    for (size_t i = 0; i < search->part_count; i++) {
        if (is_open(&search->parts[i]))
            mdns_hasten(&search->parts[i].link_query.interest, start_at);
    }
}

void search_promote(struct search *search, const struct search_request *request, msec_t now)
{
    hasten(search, ip_client_hash(request->client), now);
    for (size_t i = 0; dns_has_capitals(&request->question->capitals) && i < search->part_count;
         i++) {
        if (is_open(&search->parts[i]))
            mdns_suggest_spelling(&search->parts[i].link_query.interest,
                                  &request->question->capitals);
    }
    if (request->load >= search->load)
        return;
    search->load = request->load;
    for (size_t i = 0; i < search->part_count; i++) {
        if (is_open(&search->parts[i]))
            mdns_promote(&search->parts[i].link_query.interest, search->load, now);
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
