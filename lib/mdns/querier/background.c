#include "mdns/querier/background.h"

#include <stdlib.h>

#include "base/quota.h"

#define RECONFIRM_TIMEOUT SECONDS(10)
#define RECONFIRM_QUERIES 3
#define RECONFIRM_LEAST   2

enum purpose { FOLLOW_UP = 1, REFRESH, RECONFIRM };

struct background_query {
    struct mdns_background *owner;
    struct cds_list_head in_all;
    struct mdns_link_query link_query;
    struct timer timer;
    msec_t begun_at; /* of a reconfirmation: its first query, or MSEC_NEVER */
    msec_t deadline;
};

static void finish(struct background_query *background_query, enum mdns_progress progress,
                   msec_t now)
{
    struct mdns_background *background = background_query->owner;
    counter_sub(
        &mdns_background_counters(background, background_query->link_query.asker.subject->link)
             ->open_errands,
        1);
    background->count--;
    mdns_link_query_end(background->engine, &background_query->link_query, progress, now);
    timer_cancel(background->engine->timers, &background_query->timer);
    cds_list_del(&background_query->in_all);
    free(background_query);
}

static void check_follow_up(struct background_query *background_query, msec_t now)
{
    struct mdns_background *background = background_query->owner;
    struct mdns_engine *engine = background->engine;
    enum mdns_progress progress = mdns_link_query_check(engine, &background_query->link_query, now);
    struct mdns_subject subject = *background_query->link_query.asker.subject;
    if (progress != MDNS_ANSWERED && now < background_query->deadline) {
        /* Clients need wait no longer, but one lost packet must not settle it for minutes. */
        if (progress == MDNS_ABSENT)
            mdns_ncache_put(&engine->ncache, MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES,
                            subject.link, &subject.name, subject.type,
                            (uint32_t)((background_query->deadline - now) / 1000 + 2), now);
        return;
    }
    if (progress == MDNS_PENDING && mdns_was_asked(&background_query->link_query.asker, now))
        progress = MDNS_ABSENT;
    bool found_no_host =
        progress == MDNS_ABSENT && subject.type == DNS_A &&
        background_query->link_query.asker.seek_host &&
        !mdns_set_has_address(mdns_cache_find(engine->cache, subject.link, &subject.name), now);
    finish(background_query, progress, now);
    if (found_no_host)
        mdns_ncache_put(&engine->ncache, MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES,
                        subject.link, &subject.name, DNS_AAAA, engine->timing.recheck, now);
    if (progress == MDNS_ABSENT)
        mdns_ncache_put(&engine->ncache, MDNS_NCACHE_COMPLETE, MDNS_NCACHE_KNOWN_NAMES,
                        subject.link, &subject.name, subject.type, engine->timing.recheck, now);
    else if (progress == MDNS_ANSWERED)
        background->followed_up(background, &subject, now);
}

static void check_refresh(struct background_query *background_query, msec_t now)
{
    struct mdns_engine *engine = background_query->owner->engine;
    const struct mdns_asker *asker = &background_query->link_query.asker;
    const struct mdns_subject *subject = asker->subject;
    /* A family that cannot be used gets until the other has had a repeat. */
    bool sent =
        (asker->queries[IP_V4] > 0 && asker->queries[IP_V6] > 0) || mdns_times_asked(asker) > 1;
    if (sent && subject->type == DNS_PTR &&
        mdns_ncache_find(&engine->ncache, MDNS_NCACHE_COMPLETE, subject->link, &subject->name,
                         DNS_PTR, now))
        mdns_mark_complete(engine, subject, now);
    if (sent || now >= background_query->deadline)
        finish(background_query, MDNS_PENDING, now);
}

/* Ends the records that were disputed in time for this round. True if others have come since. */
static bool pass_verdict(const struct background_query *background_query,
                         const struct mdns_set *set, msec_t now)
{
    struct mdns_background *background = background_query->owner;
    const struct mdns_asker *asker = &background_query->link_query.asker;
    uint32_t link = asker->subject->link;
    bool has_failed = mdns_times_asked(asker) >= RECONFIRM_LEAST &&
                      mdns_can_ask(background->engine->querier, link);
    bool has_latecomers = false;
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, asker->subject->type, now, &i));) {
        if (record->disputed && record->sought_at - 1 > background_query->begun_at) {
            has_latecomers = true;
        } else if (record->disputed && has_failed) {
            mdns_cache_expire_by(record, now);
            counter_inc(&mdns_background_counters(background, link)->vanished);
        } else {
            record->disputed = false;
        }
    }
    return has_latecomers;
}

static bool has_disputed(const struct mdns_set *set, uint16_t type, msec_t now)
{
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, now, &i));) {
        if (record->disputed)
            return true;
    }
    return false;
}

static void check_reconfirm(struct background_query *background_query, msec_t now)
{
    struct mdns_engine *engine = background_query->owner->engine;
    struct mdns_asker *asker = &background_query->link_query.asker;
    const struct mdns_subject *subject = asker->subject;
    const struct mdns_set *set = mdns_cache_find(engine->cache, subject->link, &subject->name);
    unsigned queries = mdns_times_asked(asker);
    /* The rate limit or a dead port may have held the first query back. */
    if (queries > 0 && background_query->begun_at == MSEC_NEVER) {
        background_query->begun_at = now;
        background_query->deadline = now + RECONFIRM_TIMEOUT;
    }
    if (!has_disputed(set, subject->type, now) ||
        (now >= background_query->deadline && !pass_verdict(background_query, set, now))) {
        finish(background_query, MDNS_PENDING, now);
        return;
    }
    if (now >= background_query->deadline) {
        queries = asker->queries[IP_V4] = asker->queries[IP_V6] = 0;
        background_query->begun_at = MSEC_NEVER;
        background_query->deadline = now + RECONFIRM_TIMEOUT;
    }
    timer_arm(engine->timers, &background_query->timer, background_query->deadline);
    /* Joined to a question that has backed off, it must not wait for that one's repeats. */
    if (queries < RECONFIRM_QUERIES)
        mdns_ask_by(asker, now + SECONDS(queries * 2));
}

static void on_wake(struct timer *timer, msec_t now)
{
    struct background_query *background_query = CONTAINER_OF(timer, struct background_query, timer);
    timer_arm(background_query->owner->engine->timers, timer, background_query->deadline);
    if (background_query->link_query.asker.purpose == FOLLOW_UP)
        check_follow_up(background_query, now);
    else if (background_query->link_query.asker.purpose == REFRESH)
        check_refresh(background_query, now);
    else
        check_reconfirm(background_query, now);
}

static counter_t *counter_of(struct mdns_background_counters *counters, enum purpose purpose)
{
    if (purpose == FOLLOW_UP)
        return &counters->follow_ups;
    return purpose == REFRESH ? &counters->refreshes : &counters->reconfirmations;
}

/* The errand that is under way, or a new one. NULL if there is no place. */
static struct background_query *start(struct mdns_background *background, enum purpose purpose,
                                      uint32_t link, const struct dns_name *name, uint16_t type,
                                      msec_t now)
{
    struct mdns_engine *engine = background->engine;
    struct mdns_background_counters *counters = mdns_background_counters(background, link);
    struct mdns_asker *asker = mdns_find_asker(engine->querier, link, name, type, (uint8_t)purpose);
    if (asker)
        return CONTAINER_OF(asker, struct background_query, link_query.asker);

    size_t load = counter_get(&counters->open_errands);
    bool has_place = load < MDNS_BACKGROUND_QUERIES_PER_LINK &&
                     share_admits(load, background->count, MDNS_BACKGROUND_QUERIES);
    struct background_query *background_query =
        has_place ? malloc(sizeof(*background_query)) : NULL;
    if (background_query) {
        *background_query = (struct background_query){
            .owner = background,
            .link_query.asker = {.wake = &background_query->timer,
                                 .load = load + 1,
                                 .purpose = (uint8_t)purpose,
                                 .patient = true},
            .begun_at = MSEC_NEVER,
            .deadline = now + (purpose == RECONFIRM ? RECONFIRM_TIMEOUT : engine->timing.silence),
        };
        timer_init(&background_query->timer, on_wake);
    }
    if (!background_query ||
        !mdns_link_query_start(engine, &background_query->link_query, link, name, type, now)) {
        counter_inc(&counters->errands_refused);
        free(background_query);
        return NULL;
    }
    if (purpose != FOLLOW_UP)
        mdns_ask_by(&background_query->link_query.asker, now);
    timer_arm(engine->timers, &background_query->timer, now);
    cds_list_add_tail(&background_query->in_all, &background->all);
    background->count++;
    counter_inc(&counters->open_errands);
    counter_inc(counter_of(counters, purpose));
    return background_query;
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
    if (record->disputed)
        return;
    if (!start(background, RECONFIRM, link, name, record->type, now))
        return;
    record->disputed = true;
    record->sought_at = MAX(now, record->heard_at + 1);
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
    struct background_query *background_query = NULL;
    struct background_query *next = NULL;
    if (!background->engine)
        return;
    cds_list_for_each_entry_safe(background_query, next, &background->all, in_all)
        finish(background_query, MDNS_PENDING, 0);
    link_table_close(&background->counters);
}
