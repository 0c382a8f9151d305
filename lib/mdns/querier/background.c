#include "mdns/querier/background.h"

#include <stdlib.h>

#include "base/quota.h"
#include "mdns/names.h"

#define RECONFIRM_TIMEOUT     SECONDS(10)
#define RECONFIRM_QUERIES     3
#define RECONFIRM_QUERIES_MIN 2

/* A reconfirmation that has not gone alone is repeated at this interval, for at most this long. */
#define ALONE_RETRY_GAP SECONDS(4)
#define ALONE_TIMEOUT   SECONDS(90)

/* The members of big lists leave a quarter of a link's slots to other queries. */
#define BIG_MEMBER_SLOTS (MDNS_BACKGROUND_QUERIES_PER_LINK * 3 / 4)

enum purpose {
    FOLLOW_UP = 1,
    REFRESH,
    RECONFIRM,
    RECONFIRM_MEMBER, /* of a big list, by a question for its SRV record */
    SECOND_BROWSE,
};

struct background_query {
    struct mdns_background *background;
    struct cds_list_head in_all;
    struct mdns_link_query link_query;
    struct timer timer;
    msec_t begun_at; /* of a reconfirmation: its first query, or MSEC_NEVER */
    msec_t deadline;
    msec_t started_at;
    msec_t paid_at; /* MSEC_NEVER if the query was not charged when it started */
    bool was_sent;
    bool went_alone;
    uint8_t list_len;
    uint8_t list[]; /* for RECONFIRM_MEMBER: the list's name */
};

static void finish(struct background_query *query, enum mdns_progress progress, msec_t now)
{
    struct mdns_background *background = query->background;
    counter_sub(&mdns_background_counters(background, query->link_query.interest.subject->link)
                     ->open_errands,
                1);
    background->count--;
    mdns_link_query_end(background->engine, &query->link_query, progress, now);
    timer_cancel(background->engine->timers, &query->timer);
    cds_list_del(&query->in_all);
    free(query);
}

/* Whether the subject's name has a record that was heard at `since` or later. */
static bool was_heard_since(const struct mdns_engine *engine, const struct mdns_subject *subject,
                            uint16_t type, msec_t since, msec_t now)
{
    const struct mdns_set *set = mdns_cache_find(engine->cache, subject->link, &subject->name);
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, now, &i));) {
        if (record->heard_at >= since && !mdns_record_is_cut_short(record))
            return true;
    }
    return false;
}

/* Gives the query's cost back to the budget if no device has replied. */
static void refund_if_unanswered(const struct background_query *query, msec_t now)
{
    struct mdns_engine *engine = query->background->engine;
    const struct mdns_subject *subject = query->link_query.interest.subject;
    if (query->paid_at != MSEC_NEVER &&
        !was_heard_since(engine, subject, DNS_ANY, query->started_at + 1, now))
        mdns_budget_refund(&engine->budget, subject->link, MDNS_DEVICE_COST, query->paid_at, now);
}

static void check_follow_up(struct background_query *query, msec_t now)
{
    struct mdns_background *background = query->background;
    struct mdns_engine *engine = background->engine;
    enum mdns_progress progress = mdns_link_query_check(engine, &query->link_query, now);
    struct mdns_subject subject = *query->link_query.interest.subject;
    if (progress != MDNS_ANSWERED && now < query->deadline) {
        /*
         * Clients can stop waiting, but the query goes on and the entry is short-lived: one lost
         * packet must not hide the record for minutes.
         */
        if (progress == MDNS_ABSENT)
            mdns_ncache_put(&engine->ncache, MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES,
                            subject.link, &subject.name, subject.type,
                            (uint32_t)((query->deadline - now) / 1000 + 2), now);
        return;
    }
    if (progress == MDNS_PENDING && mdns_was_asked(&query->link_query.interest, now))
        progress = MDNS_ABSENT;
    bool found_no_host =
        progress == MDNS_ABSENT && subject.type == DNS_A &&
        query->link_query.interest.asks_for_addresses &&
        !mdns_set_has_address(mdns_cache_find(engine->cache, subject.link, &subject.name), now);
    if (progress != MDNS_ANSWERED)
        refund_if_unanswered(query, now);
    finish(query, progress, now);
    if (found_no_host)
        mdns_ncache_put(&engine->ncache, MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES,
                        subject.link, &subject.name, DNS_AAAA, engine->timing.recheck, now);
    if (progress == MDNS_ABSENT)
        mdns_ncache_put(&engine->ncache, MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES,
                        subject.link, &subject.name, subject.type, engine->timing.recheck, now);
    else if (progress == MDNS_ANSWERED)
        background->followed_up(background, &subject, now);
}

static void check_refresh(struct background_query *query, msec_t now)
{
    struct mdns_engine *engine = query->background->engine;
    const struct mdns_interest *interest = &query->link_query.interest;
    const struct mdns_subject *subject = interest->subject;
    /* If one family cannot be used, the query counts as sent once the other has been repeated. */
    bool sent = (interest->queries[IP_V4] > 0 && interest->queries[IP_V6] > 0) ||
                mdns_times_asked(interest) > 1;
    /*
     * A list stays complete although the budget withheld its refresh, unless it has lost members.
     * Prefetch renews the completeness entry of a big list.
     */
    if (sent && subject->type == DNS_PTR &&
        !(interest->was_skipped &&
          (mdns_lists_lost(&engine->lists, subject->link, &subject->name) > 0 ||
           mdns_lists_is_big(&engine->lists, subject->link, &subject->name, now))) &&
        mdns_ncache_find(&engine->ncache, MDNS_NCACHE_COMPLETE, subject->link, &subject->name,
                         DNS_PTR, now))
        mdns_mark_complete(engine, subject, now);
    if (sent || now >= query->deadline)
        finish(query, MDNS_PENDING, now);
}

/* Whether the devices have had enough queries for their silence to show that they are gone. */
static bool is_silence_proof(const struct background_query *query)
{
    const struct mdns_interest *interest = &query->link_query.interest;
    return mdns_times_asked(interest) >= RECONFIRM_QUERIES_MIN && !interest->was_skipped &&
           mdns_can_ask(query->background->engine->querier, interest->subject->link);
}

/*
 * Ends a round of reconfirmation: expires the unanswered records that were part of it from its
 * first query. Returns true if other records have joined since, and need another round.
 */
static bool expire_unconfirmed(const struct background_query *query, const struct mdns_set *set,
                               msec_t now)
{
    struct mdns_background *background = query->background;
    const struct mdns_interest *interest = &query->link_query.interest;
    uint32_t link = interest->subject->link;
    bool has_failed = is_silence_proof(query);
    bool has_later_records = false;
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, interest->subject->type, now, &i));) {
        if (record->reconfirming && record->requeried_at - 1 > query->begun_at) {
            has_later_records = true;
        } else if (record->reconfirming && has_failed) {
            mdns_cache_expire_by(record, now);
            counter_inc(&mdns_background_counters(background, link)->vanished);
        } else {
            record->reconfirming = false;
        }
    }
    return has_later_records;
}

static bool has_disputed(const struct mdns_set *set, uint16_t type, msec_t now)
{
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, now, &i));) {
        if (record->reconfirming)
            return true;
    }
    return false;
}

/* The rate limit or a dead port may have held the first query back, so the time counts from it. */
static void note_first_query(struct background_query *query, msec_t now)
{
    if (mdns_times_asked(&query->link_query.interest) > 0 && query->begun_at == MSEC_NEVER) {
        query->begun_at = now;
        query->deadline = now + RECONFIRM_TIMEOUT;
    }
}

/* The question may have been open for long and backed off, so its repeats are brought forward. */
static void await_confirmation(struct background_query *query, msec_t now)
{
    unsigned queries = mdns_times_asked(&query->link_query.interest);
    timer_arm(query->background->engine->timers, &query->timer, query->deadline);
    if (queries < RECONFIRM_QUERIES)
        mdns_ask_by(&query->link_query.interest, now + SECONDS(queries * 2));
}

static void check_reconfirm(struct background_query *query, msec_t now)
{
    struct mdns_engine *engine = query->background->engine;
    struct mdns_interest *interest = &query->link_query.interest;
    const struct mdns_subject *subject = interest->subject;
    const struct mdns_set *set = mdns_cache_find(engine->cache, subject->link, &subject->name);
    note_first_query(query, now);
    if (!has_disputed(set, subject->type, now) ||
        (now >= query->deadline && !expire_unconfirmed(query, set, now))) {
        finish(query, MDNS_PENDING, now);
        return;
    }
    if (now >= query->deadline) {
        interest->queries[IP_V4] = interest->queries[IP_V6] = 0;
        interest->was_skipped = false;
        query->begun_at = MSEC_NEVER;
        query->deadline = now + RECONFIRM_TIMEOUT;
    }
    await_confirmation(query, now);
}

/* Treats a PTR record as heard again, and commits. A hold on the record stays. */
static void renew_member(struct mdns_engine *engine, uint32_t link, struct mdns_heard *heard,
                         struct mdns_record *ptr, msec_t now)
{
    msec_t held_until = counter_get(&ptr->expires);
    heard->ttl = ptr->ttl;
    heard->uncapped_ttl = ptr->uncapped_ttl;
    heard->family = ptr->families >> IP_V4 & 1 ? IP_V4 : IP_V6;
    heard->device = ptr->device;
    mdns_cache_put(engine->cache, link, heard, now);
    mdns_record_hold(ptr, held_until);
    mdns_cache_commit(engine->cache, now);
}

static void check_member(struct background_query *query, msec_t now)
{
    struct mdns_engine *engine = query->background->engine;
    const struct mdns_subject *instance = query->link_query.interest.subject;
    struct dns_name list;
    dns_name_set(&list, query->list, query->list_len);
    struct mdns_heard heard = {
        .name = &list, .type = DNS_PTR, .rdata = instance->name.wire, .len = instance->name.len};
    bool is_present = was_heard_since(engine, instance, DNS_SRV, query->started_at, now);
    note_first_query(query, now);
    if (!is_present && now < query->deadline) {
        await_confirmation(query, now);
        return;
    }
    struct mdns_record *ptr = mdns_cache_match(engine->cache, instance->link, &heard);
    bool is_disputed =
        ptr && ptr->reconfirming && mdns_record_ttl(ptr, now) > 0 && !mdns_record_is_cut_short(ptr);
    if (is_disputed && is_present) {
        renew_member(engine, instance->link, &heard, ptr, now);
    } else if (is_disputed && is_silence_proof(query)) {
        mdns_cache_expire_by(ptr, now);
        counter_inc(&mdns_background_counters(query->background, instance->link)->vanished);
    } else if (ptr) {
        ptr->reconfirming = false;
    }
    if (!is_present)
        refund_if_unanswered(query, now);
    finish(query, MDNS_PENDING, now);
}

/* The replies come after the first query, which the link's packet rate may have held back. */
static void postdate_payment(struct background_query *query, msec_t now)
{
    const struct mdns_interest *interest = &query->link_query.interest;
    if (query->paid_at == MSEC_NEVER || query->was_sent || mdns_times_asked(interest) == 0)
        return;
    mdns_budget_postdate(&query->background->engine->budget, interest->subject->link,
                         MDNS_DEVICE_COST, query->paid_at, now);
    query->paid_at = now;
    query->was_sent = true;
}

/* Prolongs a reconfirmation until the question has gone alone and could be answered. */
static void wait_to_go_alone(struct background_query *query, msec_t now)
{
    const struct mdns_interest *interest = &query->link_query.interest;
    if (interest->alone != MDNS_ALONE_TO_CONFIRM || query->went_alone ||
        query->begun_at == MSEC_NEVER)
        return;
    query->went_alone = interest->went_alone;
    if (query->went_alone) {
        query->deadline = MAX(query->deadline, now + MDNS_RESPONSE_TIME);
    } else if (now >= query->deadline && now < query->begun_at + ALONE_TIMEOUT &&
               is_silence_proof(query)) {
        query->deadline = now + ALONE_RETRY_GAP;
        mdns_ask_by(interest, now);
    }
}

static void on_wake(struct timer *timer, msec_t now)
{
    struct background_query *query = CONTAINER_OF(timer, struct background_query, timer);
    wait_to_go_alone(query, now);
    timer_arm(query->background->engine->timers, timer, query->deadline);
    postdate_payment(query, now);
    if (query->link_query.interest.purpose == FOLLOW_UP)
        check_follow_up(query, now);
    else if (query->link_query.interest.purpose == REFRESH ||
             query->link_query.interest.purpose == SECOND_BROWSE)
        check_refresh(query, now);
    else if (query->link_query.interest.purpose == RECONFIRM)
        check_reconfirm(query, now);
    else
        check_member(query, now);
}

static counter_t *counter_of(struct mdns_background_counters *counters, enum purpose purpose)
{
    if (purpose == FOLLOW_UP)
        return &counters->follow_ups;
    return purpose == REFRESH || purpose == SECOND_BROWSE ? &counters->refreshes
                                                          : &counters->reconfirmations;
}

/* A background query that is to be started. */
struct request {
    enum purpose purpose;
    struct mdns_payer *payer;
    uint32_t link;
    const struct dns_name *name;
    uint16_t type;
    const struct dns_name *list; /* for RECONFIRM_MEMBER */
    enum mdns_alone_rule alone;
    msec_t start_at;
    msec_t pace;
};

/* Returns a query that is not running yet, or NULL if there is no free slot or no memory. */
static struct background_query *new_query(struct mdns_background *background,
                                          const struct request *request, msec_t now)
{
    size_t load = counter_get(&mdns_background_counters(background, request->link)->open_errands);
    size_t slots = request->payer->priority >= MDNS_PRIORITY_BIG_LIST
                       ? BIG_MEMBER_SLOTS
                       : MDNS_BACKGROUND_QUERIES_PER_LINK;
    uint8_t list_len = request->list ? request->list->len : 0;
    bool has_slot = load < slots && share_admits(load, background->count, MDNS_BACKGROUND_QUERIES);
    struct background_query *query = has_slot ? malloc(sizeof(*query) + list_len) : NULL;
    if (!query)
        return NULL;
    bool reconfirms = request->purpose == RECONFIRM || request->purpose == RECONFIRM_MEMBER;
    *query = (struct background_query){
        .background = background,
        .link_query.interest = {.wake = &query->timer,
                                .load = load + 1,
                                .purpose = (uint8_t)request->purpose,
                                .start_at = request->start_at,
                                .pace = request->pace,
                                .alone = reconfirms ? MDNS_ALONE_TO_CONFIRM : request->alone,
                                .wants_other_spelling = request->purpose == SECOND_BROWSE,
                                .may_delay = true},
        .link_query.continues = request->purpose == SECOND_BROWSE,
        .begun_at = MSEC_NEVER,
        .deadline = MAX(request->start_at, now) +
                    (reconfirms ? RECONFIRM_TIMEOUT : background->engine->timing.silence),
        .started_at = now,
        .paid_at = MSEC_NEVER,
        .list_len = list_len,
    };
    if (request->list)
        memcpy(query->list, request->list->wire, list_len);
    timer_init(&query->timer, on_wake);
    return query;
}

static bool pay(struct background_query *query, const struct request *request, msec_t now)
{
    struct mdns_payer *payer = request->payer;
    if (payer->has_paid || mdns_is_shared(request->name, request->type))
        return true;
    payer->has_paid = mdns_budget_spend(&query->background->engine->budget, request->link,
                                        payer->priority, MDNS_DEVICE_COST, now);
    query->paid_at = now;
    return payer->has_paid;
}

/* Returns whether the background query is running, which it may have been already. */
static bool start(struct mdns_background *background, struct request request, msec_t now)
{
    struct mdns_engine *engine = background->engine;
    struct mdns_background_counters *counters = mdns_background_counters(background, request.link);
    /* An instance can be in several lists, and each of its PTR records needs a query. */
    if (request.purpose != RECONFIRM_MEMBER &&
        mdns_find_interest(engine->querier, request.link, request.name, request.type,
                           (uint8_t)request.purpose))
        return true;

    struct background_query *query = new_query(background, &request, now);
    if (query && !pay(query, &request, now)) {
        free(query);
        return false;
    }
    if (!query || !mdns_link_query_start(engine, &query->link_query, request.link, request.name,
                                         request.type, now)) {
        counter_inc(&counters->errands_refused);
        free(query);
        return false;
    }
    if (request.purpose != FOLLOW_UP && request.purpose != SECOND_BROWSE)
        mdns_ask_by(&query->link_query.interest, now);
    timer_arm(engine->timers, &query->timer, now);
    cds_list_add_tail(&query->in_all, &background->all);
    background->count++;
    counter_inc(&counters->open_errands);
    counter_inc(counter_of(counters, request.purpose));
    return true;
}

bool mdns_follow_up_for(struct mdns_background *background, struct mdns_payer *payer, uint32_t link,
                        const struct dns_name *name, uint16_t type, msec_t now)
{
    return start(background, (struct request){FOLLOW_UP, payer, link, name, .type = type}, now);
}

bool mdns_refresh_for(struct mdns_background *background, struct mdns_payer *payer, uint32_t link,
                      const struct dns_name *name, uint16_t type, msec_t now)
{
    return start(background, (struct request){REFRESH, payer, link, name, .type = type}, now);
}

bool mdns_retry_refresh(struct mdns_background *background, enum mdns_priority priority,
                        uint32_t link, const struct dns_name *name, uint16_t type, msec_t now)
{
    /* A question that goes alone gets a reply of its own, so it pays for itself. */
    struct mdns_payer payer = {priority, false};
    return start(background,
                 (struct request){REFRESH, &payer, link, name, type, .alone = MDNS_ALONE_AS_RETRY},
                 now);
}

void mdns_browse_again(struct mdns_background *background, uint32_t link,
                       const struct dns_name *name, msec_t pace, msec_t now)
{
    struct mdns_payer payer = {mdns_lists_priority(&background->engine->lists, link, name, now),
                               false};
    struct request request = {SECOND_BROWSE,
                              &payer,
                              link,
                              name,
                              DNS_PTR,
                              .alone = MDNS_ALONE_AS_RETRY,
                              .start_at = mdns_next_round(pace, now + MDNS_SECOND_BROWSE_DELAY),
                              .pace = pace};
    if (payer.priority != MDNS_PRIORITY_BIG_MEMBER)
        start(background, request, now);
}

bool mdns_is_common_type(const struct mdns_engine *engine, uint32_t link,
                         const struct dns_name *name, const struct mdns_record *record, msec_t now)
{
    if (record->type != DNS_PTR || mdns_shape_of(name) != MDNS_TYPE_LIST)
        return false;
    struct dns_name type;
    mdns_record_target(record, &type);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        size_t devices = mdns_type_count(engine->lists.type_counts, link, &type, family, now);
        if (mdns_budget_priority(&engine->budget, link, devices, now) != MDNS_PRIORITY_SMALL)
            return true;
    }
    return mdns_shape_of(&type) == MDNS_BROWSE &&
           mdns_set_first(mdns_cache_find(engine->cache, link, &type), DNS_PTR, now) &&
           mdns_lists_is_big(&engine->lists, link, &type, now);
}

/* Keeps the record out of the known answers, so that its device answers. */
static void mark_requeried(struct mdns_record *record, msec_t now)
{
    record->requeried_at = MAX(now, record->heard_at + 1);
}

bool mdns_reconfirm_for(struct mdns_background *background, struct mdns_payer *payer, uint32_t link,
                        const struct dns_name *name, struct mdns_record *record, msec_t now)
{
    struct mdns_engine *engine = background->engine;
    struct request request = {RECONFIRM, payer, link, name, .type = record->type};
    struct dns_name target;
    if (record->reconfirming || mdns_is_common_type(engine, link, name, record, now))
        return true;
    if (record->type == DNS_PTR && mdns_shape_of(name) == MDNS_BROWSE &&
        mdns_lists_is_big(&engine->lists, link, name, now)) {
        mdns_record_target(record, &target);
        if (mdns_shape_of(&target) == MDNS_INSTANCE)
            request =
                (struct request){RECONFIRM_MEMBER, payer, link, &target, DNS_SRV, .list = name};
    }
    if (!start(background, request, now))
        return false;
    record->reconfirming = true;
    mark_requeried(record, now);
    if (request.list) {
        const struct mdns_set *set = mdns_cache_find(engine->cache, link, &target);
        struct mdns_record *srv = NULL;
        for (size_t i = 0; (srv = mdns_set_next(set, DNS_SRV, now, &i));)
            mark_requeried(srv, now);
    }
    return true;
}

bool mdns_background_init(struct mdns_background *background, struct mdns_engine *engine)
{
    background->engine = engine;
    background->count = 0;
    CDS_INIT_LIST_HEAD(&background->all);
    return link_table_open(&background->counters, engine->link_tables,
                           sizeof(struct mdns_background_counters), NULL, NULL);
}

void mdns_background_free(struct mdns_background *background)
{
    struct background_query *query = NULL;
    struct background_query *next = NULL;
    if (!background->engine)
        return;
    cds_list_for_each_entry_safe(query, next, &background->all, in_all)
        finish(query, MDNS_PENDING, 0);
    link_table_close(&background->counters);
}
