#include "mdns/querier/admission.h"

#include "mdns/names.h"
#include "mdns/querier/lists.h"

/* Over time, the question for one big list uses at most this part of the budget: a sixth. */
#define BIG_LIST_SHARE 6

/* Whether a client's search or watch has had no query on this family yet. */
static bool is_first_for_client(struct cds_list_head *interests, enum ip_family family)
{
    const struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, interests, in_question) {
        /* A client that joined just after a query counts that query as its first. */
        bool has_joined = interest->asked_at != MSEC_NEVER && mdns_times_asked(interest) == 0;
        if (interest->purpose == 0 && interest->queries[family] == 0 && !has_joined &&
            !interest->was_skipped)
            return true;
    }
    return false;
}

static bool has_background_interest(struct cds_list_head *interests)
{
    const struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, interests, in_question) {
        if (interest->purpose != 0)
            return true;
    }
    return false;
}

/*
 * Returns the replies to a question for a list, on one family. Each member that is not a known
 * answer costs one. In the list of service types, every device of a type answers for that member.
 */
static size_t cost_of_list(const struct mdns_lists *lists, const struct mdns_burst *burst,
                           const struct mdns_subject *subject, unsigned packets, msec_t now)
{
    const struct mdns_list *list = mdns_lists_find(lists, subject->link, &subject->name);
    bool is_type_list = mdns_shape_of(&subject->name) == MDNS_TYPE_LIST;
    size_t cost = list ? list->lost[burst->family] : 0;
    struct mdns_unlisted unlisted = mdns_burst_unlisted(burst, subject, packets);
    const struct mdns_record *record = NULL;
    while ((record = mdns_unlisted_next(&unlisted, now))) {
        size_t devices = 1;
        if (is_type_list && record->type == DNS_PTR) {
            struct dns_name type;
            mdns_record_target(record, &type);
            devices =
                MAX(mdns_lists_size(lists, subject->link, &type),
                    mdns_type_count(lists->type_counts, subject->link, &type, burst->family, now));
        }
        cost += MAX(devices, 1);
    }
    return cost;
}

/* Lets the replies to a question for the list of service types count the devices anew. */
static void recount_types(const struct mdns_lists *lists, const struct mdns_burst *burst,
                          const struct mdns_subject *subject, msec_t now)
{
    struct mdns_unlisted unlisted = mdns_burst_unlisted(burst, subject, burst->packets_left);
    const struct mdns_record *record = NULL;
    while ((record = mdns_unlisted_next(&unlisted, now))) {
        if (record->type != DNS_PTR)
            continue;
        struct dns_name type;
        mdns_record_target(record, &type);
        mdns_type_counts_asked(lists->type_counts, subject->link, &type, burst->family, now);
    }
}

/*
 * Whether the cache can answer a client in place of the link. That holds for a complete big list,
 * unless the list has lost every member and the link has not been asked for `timing.recheck`.
 */
static bool can_rely_on_cache(const struct mdns_lists *lists, const struct mdns_list *list,
                              enum ip_family family, msec_t now)
{
    return mdns_ncache_find(lists->ncache, MDNS_NCACHE_COMPLETE, list->link, &list->name, DNS_PTR,
                            now) &&
           (mdns_set_first(mdns_cache_find(lists->cache, list->link, &list->name), DNS_PTR, now) ||
            now < list->asked_at[family] + SECONDS(lists->budget->timing->recheck));
}

/* For example, at 50 replies a second, a question that costs 2 * 500 goes every two minutes. */
static bool is_too_soon(const struct mdns_lists *lists, const struct mdns_list *list,
                        enum ip_family family, size_t cost, msec_t now)
{
    size_t per_minute = mdns_budget_limit(lists->budget, list->link, MDNS_PRIORITY_SMALL);
    msec_t gap = SECONDS(60) * cost * IP_FAMILIES * BIG_LIST_SHARE / per_minute;
    return now < list->asked_at[family] + gap;
}

static bool admit_list(struct mdns_lists *lists, struct mdns_burst *burst,
                       const struct mdns_subject *subject, bool is_first, msec_t now)
{
    uint32_t link = subject->link;
    enum mdns_priority priority = mdns_lists_priority(lists, link, &subject->name, now);
    bool is_big = priority == MDNS_PRIORITY_BIG_MEMBER;
    struct mdns_list *list = is_big ? mdns_lists_open(lists, link, &subject->name, now)
                                    : mdns_lists_find(lists, link, &subject->name);
    if (!is_first || (is_big && list && can_rely_on_cache(lists, list, burst->family, now))) {
        /* No client needs this query at once, so the other family can wait for its packets. */
        unsigned packets = mdns_burst_packets_available(burst, now);
        size_t cost = cost_of_list(lists, burst, subject, packets, now);
        if ((is_big && list && is_too_soon(lists, list, burst->family, cost, now)) ||
            !mdns_budget_spend(lists->budget, link, is_big ? MDNS_PRIORITY_BIG_LIST : priority,
                               cost, now))
            return false;
        burst->packets_left = packets;
    }
    if (list)
        mdns_list_asked(list, burst->family, now);
    if (mdns_shape_of(&subject->name) == MDNS_TYPE_LIST)
        recount_types(lists, burst, subject, now);
    return true;
}

/* The repeat of a question for unique records provokes one reply, unless all are known answers. */
static bool admit_repeat(struct mdns_lists *lists, const struct mdns_burst *burst,
                         const struct mdns_subject *subject, msec_t now)
{
    struct mdns_unlisted unlisted = mdns_burst_unlisted(burst, subject, burst->packets_left);
    return !mdns_unlisted_next(&unlisted, now) ||
           mdns_budget_spend(lists->budget, subject->link, MDNS_PRIORITY_SMALL, 1, now);
}

bool mdns_admit(void *context, struct mdns_burst *burst, const struct mdns_subject *subject,
                struct cds_list_head *interests, msec_t now)
{
    struct mdns_lists *lists = context;
    bool is_first = is_first_for_client(interests, burst->family);
    if (mdns_is_shared(&subject->name, subject->type)
            ? admit_list(lists, burst, subject, is_first, now)
            : is_first || has_background_interest(interests) ||
                  admit_repeat(lists, burst, subject, now))
        return true;
    struct mdns_interest *interest = NULL;
    cds_list_for_each_entry(interest, interests, in_question)
        interest->was_skipped = true;
    return false;
}
