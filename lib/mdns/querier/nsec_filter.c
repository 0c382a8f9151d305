#include "mdns/querier/nsec_filter.h"

#include <stdlib.h>

#include "mdns/names.h"

#define TARGET_SLOTS (1U << 16)

bool mdns_nsec_filter_init(struct mdns_nsec_filter *filter, struct mdns_cache *cache,
                           struct mdns_querier *querier)
{
    *filter = (struct mdns_nsec_filter){cache, querier, calloc(TARGET_SLOTS, sizeof(uint32_t))};
    return filter->target_until != NULL;
}

void mdns_nsec_filter_free(struct mdns_nsec_filter *filter)
{
    free(filter->target_until);
}

static uint32_t *target_slot(const struct mdns_nsec_filter *filter, uint32_t link,
                             const struct dns_name *host)
{
    return &filter->target_until[mdns_name_hash(link, host) % TARGET_SLOTS];
}

static bool lists(const struct mdns_heard *nsec, uint16_t type)
{
    return dns_nsec_lists(nsec->rdata, nsec->len, type);
}

/* Whether the NSEC leaves out a type that every name of this form has (RFC 6763 6 and 11). */
static bool contradicts_form(const struct mdns_heard *nsec)
{
    static const struct dns_name enumerations = DNS_NAME_LITERAL("\7_dns-sd\4_udp\5local");
    switch (mdns_shape_of(nsec->name)) {
    case MDNS_INSTANCE:
        return !lists(nsec, DNS_SRV) || !lists(nsec, DNS_TXT) ||
               dns_name_find_suffix(nsec->name, &enumerations) > 0;
    case MDNS_ADDRESS:
        return !lists(nsec, DNS_PTR);
    case MDNS_BROWSE:
    case MDNS_TYPE_LIST:
        return true; /* no one device can speak for a shared name (RFC 6762 6) */
    default:
        return false;
    }
}

/* Whether the name has records, and none of them is from `sender`. */
static bool belongs_to_others(const struct mdns_set *set, const struct mdns_device *sender,
                              msec_t now)
{
    const struct mdns_record *record = NULL;
    bool has_records = false;
    for (size_t i = 0; (record = mdns_set_next(set, DNS_ANY, now, &i)); has_records = true) {
        if (mdns_is_from(record, sender))
            return false;
    }
    return has_records;
}

/* Whether the sender has an address of a type that its NSEC lists. */
static bool has_listed_address(const struct mdns_set *set, const struct mdns_heard *nsec,
                               msec_t now)
{
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, DNS_ANY, now, &i));) {
        if ((record->type == DNS_A || record->type == DNS_AAAA) && lists(nsec, record->type) &&
            mdns_is_from(record, &nsec->device))
            return true;
    }
    return false;
}

/*
 * Whether the NSEC answers our question for an address type that it denies. A host that lists what
 * it lacks would have sent the address. If we also asked for a listed type, the NSEC may be the
 * answer to that question.
 */
static bool answers_our_question(const struct mdns_nsec_filter *filter, uint32_t link,
                                 const struct mdns_heard *nsec, msec_t now)
{
    static const uint16_t types[IP_FAMILIES] = {DNS_A, DNS_AAAA};
    bool answers = false;
    for (size_t i = 0; i < IP_FAMILIES; i++) {
        if (!mdns_is_awaited(filter->querier, link, nsec->name, types[i], now))
            continue;
        if (lists(nsec, types[i]))
            return false;
        answers = true;
    }
    return answers;
}

/*
 * Judges the NSEC of a host, which may list either the address types that the host has or those
 * that it lacks. An address shows which. Without one, the NSEC is kept only briefly.
 */
static bool admit_for_host(const struct mdns_nsec_filter *filter, uint32_t link,
                           const struct mdns_set *set, struct mdns_heard *nsec, msec_t now)
{
    if (has_listed_address(set, nsec, now) || (lists(nsec, DNS_A) && lists(nsec, DNS_AAAA)))
        return true;
    if (mdns_set_has_address(set, now))
        return false;
    /*
     * This is what an IPv4 host of python-zeroconf says to the question for AAAA that we add to one
     * for A. A host that has only AAAA sends its address in reply to the same question.
     */
    if (lists(nsec, DNS_AAAA))
        return false;
    nsec->ttl = MIN(nsec->ttl, MDNS_NSEC_BRIEF_TTL);
    /* This is what an IPv4 host says when anyone asks it for AAAA, and no service relies on it. */
    if (lists(nsec, DNS_A) && now / 1000 >= *target_slot(filter, link, nsec->name))
        return true;
    const struct mdns_record *earlier = mdns_cache_match(filter->cache, link, nsec);
    bool is_repeat = earlier && mdns_record_ttl(earlier, now) > 0 &&
                     !mdns_record_is_cut_short(earlier) && mdns_is_from(earlier, &nsec->device);
    return is_repeat || answers_our_question(filter, link, nsec, now);
}

bool mdns_nsec_filter_admit(struct mdns_nsec_filter *filter, uint32_t link, struct mdns_heard *nsec,
                            msec_t now)
{
    const struct mdns_set *set = mdns_cache_latest(filter->cache, link, nsec->name);
    if (nsec->ttl == 0)
        return true;
    /* A client that is denied causes no prefetch, so only expiry makes us check the NSEC again. */
    if (nsec->ttl < nsec->uncapped_ttl)
        nsec->ttl = MDNS_NSEC_BRIEF_TTL;
    bool is_host = mdns_shape_of(nsec->name) == MDNS_HOST && mdns_is_plausible(nsec->name, DNS_A);
    if (set && set->count > MDNS_NSEC_NAME_RECORDS_MAX)
        return false;
    if (!contradicts_form(nsec) && !belongs_to_others(set, &nsec->device, now) &&
        (!is_host || admit_for_host(filter, link, set, nsec, now)))
        return true;
    struct mdns_record *earlier = mdns_set_first(set, DNS_NSEC, now);
    if (earlier && mdns_is_from(earlier, &nsec->device))
        mdns_cache_expire_by(earlier, now);
    return false;
}

void mdns_nsec_filter_note_target(struct mdns_nsec_filter *filter, uint32_t link,
                                  const struct dns_name *host, msec_t now)
{
    uint32_t *until = target_slot(filter, link, host);
    bool was_target = now / 1000 < *until;
    *until = (uint32_t)(now / 1000) + MDNS_TTL_MAX;
    const struct mdns_set *set = was_target ? NULL : mdns_cache_latest(filter->cache, link, host);
    if (!set || set->count > MDNS_NSEC_NAME_RECORDS_MAX)
        return;
    /* The NSEC may have been admitted only because no service relied on the host. */
    struct mdns_record *nsec = mdns_set_first(set, DNS_NSEC, now);
    if (nsec && !mdns_set_has_address(set, now))
        mdns_cache_expire_by(nsec, now);
}

/*
 * An NSEC that omits the type of a cached record must expire with that record. Otherwise it would
 * go on to deny the type, and the link would not be asked. An NSEC from a device that turns out not
 * to own the name ends at once, as does one that omits every type of address that the host has.
 */
void mdns_nsec_expire_contradicted(const struct mdns_set *set, msec_t now)
{
    struct mdns_record *nsec = mdns_set_first(set, DNS_NSEC, now);
    const struct mdns_record *record = NULL;
    if (!nsec)
        return;
    struct mdns_heard heard = {.rdata = nsec->rdata, .len = nsec->len, .device = nsec->device};
    if (belongs_to_others(set, &nsec->device, now) ||
        (mdns_set_has_address(set, now) && !has_listed_address(set, &heard, now)))
        mdns_cache_expire_by(nsec, now);
    for (size_t i = 0; (record = mdns_set_next(set, DNS_ANY, now, &i));) {
        if (!mdns_record_is_cut_short(record) && !lists(&heard, record->type))
            mdns_cache_expire_by(nsec, counter_get(&record->expires));
    }
}
