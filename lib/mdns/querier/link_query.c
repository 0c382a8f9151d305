#include "mdns/querier/link_query.h"

#include "mdns/names.h"

/* Nothing refreshes all types of a name, so an answer to ANY counts as complete only briefly. */
#define ANY_COMPLETE_SECONDS 10

/* In ms: the first repeat comes after a second, and its answers take up to half a second. */
#define REPEAT_AND_ANSWER 1500
#define PATIENCE_MAX      SECONDS(3)

static const struct mdns_set *set_of(const struct mdns_engine *engine,
                                     const struct mdns_subject *subject)
{
    return mdns_cache_find(engine->cache, subject->link, &subject->name);
}

/* Whether the question is for a list that has no members, and had none when it was last asked. */
static bool was_empty(const struct mdns_engine *engine, const struct mdns_set *set, uint32_t link,
                      const struct dns_name *name, uint16_t type, msec_t now)
{
    if (engine->timing.literal || type != DNS_PTR || !mdns_is_shared(name, type))
        return false;
    enum mdns_knowledge knowledge = mdns_knows(&engine->ncache, set, link, name, type, true, now);
    return knowledge == MDNS_EMPTY ||
           (knowledge == MDNS_UNKNOWN && mdns_ncache_was_empty(&engine->ncache, link, name, now));
}

/* How long a repeat may wait to go alone: 3 s if `timing.silence` is 6 s. */
static msec_t patience_of(const struct mdns_timing *timing)
{
    return timing->silence > REPEAT_AND_ANSWER
               ? MIN((timing->silence - REPEAT_AND_ANSWER) * 2 / 3, PATIENCE_MAX)
               : 0;
}

bool mdns_link_query_start(struct mdns_engine *engine, struct mdns_link_query *query, uint32_t link,
                           const struct dns_name *name, uint16_t type, msec_t now)
{
    const struct mdns_set *set = mdns_cache_find(engine->cache, link, name);
    bool literal = engine->timing.literal;
    query->answered_at = query->name_seen_at = MSEC_NEVER;
    query->was_empty = was_empty(engine, set, link, name, type, now);
    /* Nobody waits for the refresh of an empty list, so those of many lists share a packet. */
    if (query->was_empty && query->interest.purpose != 0) {
        query->interest.pace = mdns_longest_pace(&engine->timing);
        query->interest.start_at =
            mdns_next_round(query->interest.pace, MAX(query->interest.start_at, now));
        query->interest.alone = MDNS_ALONE_IN_TURN;
    }
    query->interest.asks_for_addresses =
        !literal && type != DNS_ANY && mdns_shape_of(name) == MDNS_HOST;
    query->interest.patience = patience_of(&engine->timing);
    if (query->interest.purpose == 0 && !query->continues &&
        (query->was_empty || query->interest.asks_for_addresses ||
         (!literal && mdns_set_first(set, DNS_SRV, now))))
        query->interest.alone = MDNS_ALONE_AT_ONCE;
    if (!mdns_ask(engine->querier, link, name, type, &query->interest, now))
        return false;
    /* Another caller may have opened the question long ago, so its next repeat may be far off. */
    if (query->interest.asked_at == MSEC_NEVER && !query->continues)
        mdns_ask_again_if_late(&query->interest,
                               now + engine->timing.silence - SECONDS(1) - query->interest.pace,
                               now);
    return true;
}

void mdns_link_query_copy(struct mdns_link_query *copy, const struct mdns_link_query *query,
                          struct timer *wake)
{
    *copy = *query;
    copy->interest.wake = wake;
    mdns_register_copy(&copy->interest);
}

/* Returns true once `time` has come. Until then, arms the caller's timer for that time. */
static bool has_come(const struct mdns_engine *engine, const struct mdns_link_query *query,
                     msec_t time, msec_t now)
{
    if (now < time)
        timer_arm_by(engine->timers, query->interest.wake, time);
    return now >= time;
}

/*
 * Returns when gathering ends. If the first answer was slow or needed a repeat, the other answers
 * will be as late, so the wait is extended.
 */
static msec_t gathered_at(msec_t due_from, msec_t answered_at, msec_t gather)
{
    if (answered_at > due_from + gather)
        return answered_at + gather;
    return MAX(due_from + gather, answered_at + gather / 2);
}

/*
 * Whether other records show that the name exists, so that a missing type needs only the short
 * wait. An instance must have both SRV and TXT, so if one is missing it gets the long wait of a
 * missing name.
 */
static bool name_exists(const struct mdns_engine *engine, const struct mdns_subject *subject,
                        const struct mdns_set *set, msec_t now)
{
    uint16_t type = subject->type;
    if (mdns_set_has_address(set, now) || (type != DNS_TXT && mdns_set_first(set, DNS_SRV, now)))
        return true;
    /* The host may have just withdrawn its last address of the other family. */
    return (type == DNS_A || type == DNS_AAAA) &&
           mdns_ncache_find(&engine->ncache, MDNS_NCACHE_COMPLETE, subject->link, &subject->name,
                            type == DNS_A ? DNS_AAAA : DNS_A, now);
}

/*
 * Whether the question has gone alone, `wait` ago, so that a client may be denied early. What a
 * background query concludes early is provisional, so it does not wait for that.
 */
static bool was_asked_alone(const struct mdns_engine *engine, const struct mdns_link_query *query,
                            msec_t wait, msec_t now)
{
    msec_t alone_at = query->interest.purpose == 0 ? mdns_alone_at(&query->interest) : 0;
    return alone_at == 0 ||
           (alone_at != MSEC_NEVER && has_come(engine, query, alone_at + wait, now));
}

enum mdns_progress mdns_link_query_check(struct mdns_engine *engine, struct mdns_link_query *query,
                                         msec_t now)
{
    const struct mdns_timing *timing = &engine->timing;
    const struct mdns_subject *subject = query->interest.subject;
    const struct mdns_set *set = set_of(engine, subject);
    enum mdns_knowledge knowledge = mdns_set_knows(set, subject->type, now);
    if (knowledge != MDNS_UNKNOWN && (knowledge != MDNS_PRESENT || !query->gathers))
        return MDNS_ANSWERED;
    if (knowledge == MDNS_PRESENT)
        query->answered_at = MIN(query->answered_at, now);

    bool exists = !timing->literal && name_exists(engine, subject, set, now);
    if (exists)
        query->name_seen_at = MIN(query->name_seen_at, now);

    msec_t from = mdns_answers_due_from(&query->interest);
    if (from == MSEC_NEVER)
        return MDNS_PENDING;
    if (knowledge == MDNS_PRESENT) {
        msec_t end = gathered_at(from, query->answered_at, timing->gather);
        return has_come(engine, query, end, now) ? MDNS_ANSWERED : MDNS_PENDING;
    }
    if (exists) {
        msec_t end = gathered_at(from, query->name_seen_at, timing->missing_type);
        return has_come(engine, query, end, now) &&
                       was_asked_alone(engine, query, timing->missing_type, now)
                   ? MDNS_ABSENT
                   : MDNS_PENDING;
    }
    if (!query->gathers || !has_come(engine, query, from + timing->gather, now))
        return MDNS_PENDING;
    return query->was_empty && was_asked_alone(engine, query, timing->gather, now) ? MDNS_ABSENT
                                                                                   : MDNS_QUIET;
}

void mdns_mark_complete(struct mdns_engine *engine, const struct mdns_subject *subject, msec_t now)
{
    bool has_members = mdns_set_first(set_of(engine, subject), subject->type, now);
    if (subject->type == DNS_PTR && !has_members) {
        mdns_ncache_put_empty_list(&engine->ncache, subject->link, &subject->name,
                                   engine->timing.recheck, now);
        return;
    }
    if (subject->type == DNS_PTR)
        mdns_ncache_forget_empty(&engine->ncache, subject->link, &subject->name);
    mdns_ncache_put(&engine->ncache, MDNS_NCACHE_COMPLETE,
                    has_members ? MDNS_NCACHE_KNOWN_NAMES : MDNS_NCACHE_OTHER_NAMES, subject->link,
                    &subject->name, subject->type,
                    subject->type == DNS_ANY ? ANY_COMPLETE_SECONDS : engine->timing.recheck, now);
}

void mdns_link_query_end(struct mdns_engine *engine, struct mdns_link_query *query,
                         enum mdns_progress progress, msec_t now)
{
    const struct mdns_subject *subject = query->interest.subject;
    if (query->gathers && progress != MDNS_PENDING)
        mdns_mark_complete(engine, subject, now);
    /* The completeness entry of an empty list already denies the list. */
    bool is_list = query->gathers && subject->type == DNS_PTR;
    if (progress == MDNS_ABSENT && !engine->timing.literal && !is_list)
        mdns_ncache_put(&engine->ncache, MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES,
                        subject->link, &subject->name, subject->type, engine->timing.negative, now);
    mdns_cancel(&query->interest);
}
