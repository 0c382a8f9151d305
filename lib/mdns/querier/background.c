#include "mdns/querier/background.h"

#include <stdlib.h>

#include "base/quota.h"

#define RECONFIRM_TIMEOUT     SECONDS(10)
#define RECONFIRM_QUERIES     3
#define RECONFIRM_QUERIES_MIN 2

enum purpose { FOLLOW_UP = 1, REFRESH, RECONFIRM };

struct background_query {
    struct mdns_background *background;
    struct cds_list_head in_all;
    struct mdns_link_query link_query;
    struct timer timer;
    msec_t begun_at; /* of a reconfirmation: its first query, or MSEC_NEVER */
    msec_t deadline;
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
    if (sent && subject->type == DNS_PTR &&
        mdns_ncache_find(&engine->ncache, MDNS_NCACHE_COMPLETE, subject->link, &subject->name,
                         DNS_PTR, now))
        mdns_mark_complete(engine, subject, now);
    if (sent || now >= query->deadline)
        finish(query, MDNS_PENDING, now);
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
    bool has_failed = mdns_times_asked(interest) >= RECONFIRM_QUERIES_MIN &&
                      mdns_can_ask(background->engine->querier, link);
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

static void check_reconfirm(struct background_query *query, msec_t now)
{
    struct mdns_engine *engine = query->background->engine;
    struct mdns_interest *interest = &query->link_query.interest;
    const struct mdns_subject *subject = interest->subject;
    const struct mdns_set *set = mdns_cache_find(engine->cache, subject->link, &subject->name);
    unsigned queries = mdns_times_asked(interest);
    /* The rate limit or a dead port may have held the first query back. */
    if (queries > 0 && query->begun_at == MSEC_NEVER) {
        query->begun_at = now;
        query->deadline = now + RECONFIRM_TIMEOUT;
    }
    if (!has_disputed(set, subject->type, now) ||
        (now >= query->deadline && !expire_unconfirmed(query, set, now))) {
        finish(query, MDNS_PENDING, now);
        return;
    }
    if (now >= query->deadline) {
        queries = interest->queries[IP_V4] = interest->queries[IP_V6] = 0;
        query->begun_at = MSEC_NEVER;
        query->deadline = now + RECONFIRM_TIMEOUT;
    }
    timer_arm(engine->timers, &query->timer, query->deadline);
    /*
     * The question may have been open for long and backed off, so its repeats are brought forward.
     */
    if (queries < RECONFIRM_QUERIES)
        mdns_ask_by(interest, now + SECONDS(queries * 2));
}

static void on_wake(struct timer *timer, msec_t now)
{
    struct background_query *query = CONTAINER_OF(timer, struct background_query, timer);
    timer_arm(query->background->engine->timers, timer, query->deadline);
    if (query->link_query.interest.purpose == FOLLOW_UP)
        check_follow_up(query, now);
    else if (query->link_query.interest.purpose == REFRESH)
        check_refresh(query, now);
    else
        check_reconfirm(query, now);
}

static counter_t *counter_of(struct mdns_background_counters *counters, enum purpose purpose)
{
    if (purpose == FOLLOW_UP)
        return &counters->follow_ups;
    return purpose == REFRESH ? &counters->refreshes : &counters->reconfirmations;
}

/*
 * Returns the background query that is already running, or a new one, or NULL if there is no free
 * slot or no memory.
 */
static struct background_query *start(struct mdns_background *background, enum purpose purpose,
                                      uint32_t link, const struct dns_name *name, uint16_t type,
                                      msec_t now)
{
    struct mdns_engine *engine = background->engine;
    struct mdns_background_counters *counters = mdns_background_counters(background, link);
    struct mdns_interest *interest =
        mdns_find_interest(engine->querier, link, name, type, (uint8_t)purpose);
    if (interest)
        return CONTAINER_OF(interest, struct background_query, link_query.interest);

    size_t load = counter_get(&counters->open_errands);
    bool has_slot = load < MDNS_BACKGROUND_QUERIES_PER_LINK &&
                    share_admits(load, background->count, MDNS_BACKGROUND_QUERIES);
    struct background_query *query = has_slot ? malloc(sizeof(*query)) : NULL;
    if (query) {
        *query = (struct background_query){
            .background = background,
            .link_query.interest = {.wake = &query->timer,
                                    .load = load + 1,
                                    .purpose = (uint8_t)purpose,
                                    .may_delay = true},
            .begun_at = MSEC_NEVER,
            .deadline = now + (purpose == RECONFIRM ? RECONFIRM_TIMEOUT : engine->timing.silence),
        };
        timer_init(&query->timer, on_wake);
    }
    if (!query || !mdns_link_query_start(engine, &query->link_query, link, name, type, now)) {
        counter_inc(&counters->errands_refused);
        free(query);
        return NULL;
    }
    if (purpose != FOLLOW_UP)
        mdns_ask_by(&query->link_query.interest, now);
    timer_arm(engine->timers, &query->timer, now);
    cds_list_add_tail(&query->in_all, &background->all);
    background->count++;
    counter_inc(&counters->open_errands);
    counter_inc(counter_of(counters, purpose));
    return query;
}

void mdns_follow_up(struct mdns_background *background, uint32_t link, const struct dns_name *name,
                    uint16_t type, msec_t now)
{
    start(background, FOLLOW_UP, link, name, type, now);
}

bool mdns_refresh(struct mdns_background *background, uint32_t link, const struct dns_name *name,
                  uint16_t type, msec_t now)
{
    return start(background, REFRESH, link, name, type, now) != NULL;
}

void mdns_reconfirm(struct mdns_background *background, uint32_t link, const struct dns_name *name,
                    struct mdns_record *record, msec_t now)
{
    if (record->reconfirming)
        return;
    if (!start(background, RECONFIRM, link, name, record->type, now))
        return;
    record->reconfirming = true;
    record->requeried_at = MAX(now, record->heard_at + 1);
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
