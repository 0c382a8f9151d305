#include "mdns/cache/set.h"

bool mdns_type_answers(uint16_t held, uint16_t asked)
{
    return asked == DNS_ANY ? held != DNS_NSEC : held == asked;
}

struct mdns_record *mdns_set_next(const struct mdns_set *set, uint16_t type, msec_t now,
                                  size_t *index)
{
    while (set && *index < set->count) {
        const struct mdns_entry *entry = &set->entries[(*index)++];
        if (mdns_type_answers(entry->type, type) && counter_get(&entry->record->expires) > now)
            return entry->record;
    }
    return NULL;
}

enum mdns_knowledge mdns_set_knows(const struct mdns_set *set, uint16_t type, msec_t now)
{
    if (mdns_set_first(set, type, now))
        return MDNS_PRESENT;
    if (mdns_set_first(set, DNS_CNAME, now))
        return MDNS_ALIAS;
    const struct mdns_record *nsec = type == DNS_ANY ? NULL : mdns_set_first(set, DNS_NSEC, now);
    if (nsec && !dns_nsec_lists(nsec->rdata, nsec->len, type) &&
        !dns_nsec_lists(nsec->rdata, nsec->len, DNS_CNAME))
        return MDNS_DENIED;
    return MDNS_UNKNOWN;
}
