#include "mdns/querier/background.h"

#include <stdlib.h>

#include "base/share.h"

#define RECONFIRM_TIMEOUT SECONDS(10)
#define RECONFIRM_QUERIES 3
#define RECONFIRM_LEAST   2

enum purpose { FOLLOW_UP = 1, REFRESH, RECONFIRM };

struct errand {
    struct mdns_errands *owner;
    struct cds_list_head in_all;
    struct mdns_inquiry inquiry;
    struct timer timer;
    msec_t begun_at; /* of a reconfirmation: its first query, or MSEC_NEVER */
    msec_t deadline;
};

static void finish(struct errand *errand, enum mdns_progress progress, msec_t now)
{
    struct mdns_errands *errands = errand->owner;
    counter_sub(&errands->counters[errand->inquiry.asker.subject->link].open_errands, 1);
    errands->count--;
    mdns_inquiry_end(errands->engine, &errand->inquiry, progress, now);
    timer_cancel(errands->engine->timers, &errand->timer);
    cds_list_del(&errand->in_all);
    free(errand);
}

static void check_follow_up(struct errand *errand, msec_t now)
{
    struct mdns_errands *errands = errand->owner;
    struct mdns_engine *engine = errands->engine;
    enum mdns_progress progress = mdns_inquiry_check(engine, &errand->inquiry, now);
    struct mdns_subject subject = *errand->inquiry.asker.subject;
    if (progress != MDNS_ANSWERED && now < errand->deadline) {
        /* Clients need wait no longer, but one lost packet must not settle it for minutes. */
        if (progress == MDNS_ABSENT)
            mdns_note_put(&engine->notes, MDNS_ASKED, MDNS_LASTING, subject.link, &subject.name,
                          subject.type, (uint32_t)((errand->deadline - now) / 1000 + 2), now);
        return;
    }
    if (progress == MDNS_PENDING && mdns_was_asked(&errand->inquiry.asker, now))
        progress = MDNS_ABSENT;
    bool found_no_host =
        progress == MDNS_ABSENT && subject.type == DNS_A && errand->inquiry.asker.seek_host &&
        !mdns_set_has_address(mdns_cache_find(engine->cache, subject.link, &subject.name), now);
    finish(errand, progress, now);
    if (found_no_host)
        mdns_note_put(&engine->notes, MDNS_ASKED, MDNS_LASTING, subject.link, &subject.name,
                      DNS_AAAA, engine->timing.recheck, now);
    if (progress == MDNS_ABSENT)
        mdns_note_put(&engine->notes, MDNS_ASKED, MDNS_LASTING, subject.link, &subject.name,
                      subject.type, engine->timing.recheck, now);
    else if (progress == MDNS_ANSWERED)
        errands->followed_up(errands, &subject, now);
}

static void check_refresh(struct errand *errand, msec_t now)
{
    struct mdns_engine *engine = errand->owner->engine;
    const struct mdns_asker *asker = &errand->inquiry.asker;
    const struct mdns_subject *subject = asker->subject;
    /* A family that cannot be used gets until the other has had a repeat. */
    bool sent =
        (asker->queries[IP_V4] > 0 && asker->queries[IP_V6] > 0) || mdns_times_asked(asker) > 1;
    if (sent && subject->type == DNS_PTR &&
        mdns_note_find(&engine->notes, MDNS_ASKED, subject->link, &subject->name, DNS_PTR, now))
        mdns_note_whole(engine, subject, now);
    if (sent || now >= errand->deadline)
        finish(errand, MDNS_PENDING, now);
}

/* Ends the records that were disputed in time for this round. True if others have come since. */
static bool pass_verdict(const struct errand *errand, const struct mdns_set *set, msec_t now)
{
    struct mdns_errands *errands = errand->owner;
    const struct mdns_asker *asker = &errand->inquiry.asker;
    uint32_t link = asker->subject->link;
    bool has_failed =
        mdns_times_asked(asker) >= RECONFIRM_LEAST && mdns_can_ask(errands->engine->querier, link);
    bool has_latecomers = false;
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, asker->subject->type, now, &i));) {
        if (record->disputed && record->sought_at - 1 > errand->begun_at) {
            has_latecomers = true;
        } else if (record->disputed && has_failed) {
            mdns_cache_expire_by(record, now);
            counter_inc(&errands->counters[link].vanished);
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

static void check_reconfirm(struct errand *errand, msec_t now)
{
    struct mdns_engine *engine = errand->owner->engine;
    struct mdns_asker *asker = &errand->inquiry.asker;
    const struct mdns_subject *subject = asker->subject;
    const struct mdns_set *set = mdns_cache_find(engine->cache, subject->link, &subject->name);
    unsigned queries = mdns_times_asked(asker);
    /* The rate limit or a dead port may have held the first query back. */
    if (queries > 0 && errand->begun_at == MSEC_NEVER) {
        errand->begun_at = now;
        errand->deadline = now + RECONFIRM_TIMEOUT;
    }
    if (!has_disputed(set, subject->type, now) ||
        (now >= errand->deadline && !pass_verdict(errand, set, now))) {
        finish(errand, MDNS_PENDING, now);
        return;
    }
    if (now >= errand->deadline) {
        queries = asker->queries[IP_V4] = asker->queries[IP_V6] = 0;
        errand->begun_at = MSEC_NEVER;
        errand->deadline = now + RECONFIRM_TIMEOUT;
    }
    timer_arm(engine->timers, &errand->timer, errand->deadline);
    /* Joined to a question that has backed off, it must not wait for that one's repeats. */
    if (queries < RECONFIRM_QUERIES)
        mdns_ask_by(asker, now + SECONDS(queries * 2));
}

static void on_wake(struct timer *timer, msec_t now)
{
    struct errand *errand = CONTAINER_OF(timer, struct errand, timer);
    timer_arm(errand->owner->engine->timers, timer, errand->deadline);
    if (errand->inquiry.asker.purpose == FOLLOW_UP)
        check_follow_up(errand, now);
    else if (errand->inquiry.asker.purpose == REFRESH)
        check_refresh(errand, now);
    else
        check_reconfirm(errand, now);
}

static counter_t *counter_of(struct mdns_errand_counters *counters, enum purpose purpose)
{
    if (purpose == FOLLOW_UP)
        return &counters->follow_ups;
    return purpose == REFRESH ? &counters->refreshes : &counters->reconfirmations;
}

/* The errand that is under way, or a new one. NULL if there is no place. */
static struct errand *start(struct mdns_errands *errands, enum purpose purpose, uint32_t link,
                            const struct dns_name *name, uint16_t type, msec_t now)
{
    struct mdns_engine *engine = errands->engine;
    struct mdns_errand_counters *counters = &errands->counters[link];
    struct mdns_asker *asker = mdns_find_asker(engine->querier, link, name, type, (uint8_t)purpose);
    if (asker)
        return CONTAINER_OF(asker, struct errand, inquiry.asker);

    size_t load = counter_get(&counters->open_errands);
    bool has_place =
        load < MDNS_ERRANDS_PER_LINK && share_admits(load, errands->count, MDNS_ERRANDS);
    struct errand *errand = has_place ? malloc(sizeof(*errand)) : NULL;
    if (errand) {
        *errand = (struct errand){
            .owner = errands,
            .inquiry.asker = {.wake = &errand->timer,
                              .load = load + 1,
                              .purpose = (uint8_t)purpose,
                              .patient = true},
            .begun_at = MSEC_NEVER,
            .deadline = now + (purpose == RECONFIRM ? RECONFIRM_TIMEOUT : engine->timing.silence),
        };
        timer_init(&errand->timer, on_wake);
    }
    if (!errand || !mdns_inquiry_start(engine, &errand->inquiry, link, name, type, now)) {
        counter_inc(&counters->errands_refused);
        free(errand);
        return NULL;
    }
    if (purpose != FOLLOW_UP)
        mdns_ask_by(&errand->inquiry.asker, now);
    timer_arm(engine->timers, &errand->timer, now);
    cds_list_add_tail(&errand->in_all, &errands->all);
    errands->count++;
    counter_inc(&counters->open_errands);
    counter_inc(counter_of(counters, purpose));
    return errand;
}

void mdns_follow_up(struct mdns_errands *errands, uint32_t link, const struct dns_name *name,
                    uint16_t type, msec_t now)
{
    start(errands, FOLLOW_UP, link, name, type, now);
}

bool mdns_refresh(struct mdns_errands *errands, uint32_t link, const struct dns_name *name,
                  uint16_t type, msec_t now)
{
    return start(errands, REFRESH, link, name, type, now) != NULL;
}

void mdns_reconfirm(struct mdns_errands *errands, uint32_t link, const struct dns_name *name,
                    struct mdns_record *record, msec_t now)
{
    if (record->disputed)
        return;
    if (!start(errands, RECONFIRM, link, name, record->type, now))
        return;
    record->disputed = true;
    record->sought_at = MAX(now, record->heard_at + 1);
}

bool mdns_errands_init(struct mdns_errands *errands, struct mdns_engine *engine,
                       uint32_t link_count)
{
    errands->engine = engine;
    errands->count = 0;
    errands->counters = calloc(link_count, sizeof(*errands->counters));
    CDS_INIT_LIST_HEAD(&errands->all);
    return errands->counters != NULL;
}

void mdns_errands_free(struct mdns_errands *errands)
{
    struct errand *errand = NULL;
    struct errand *next = NULL;
    if (!errands->counters)
        return;
    cds_list_for_each_entry_safe(errand, next, &errands->all, in_all)
        finish(errand, MDNS_PENDING, 0);
    free(errands->counters);
    errands->counters = NULL;
}
