#include "mdns/cache/set.h"

uint32_t mdns_type_bit(uint16_t type)
{
    switch (type) {
    case DNS_A:
        return 1U << 0;
    case DNS_AAAA:
        return 1U << 1;
    case DNS_CNAME:
        return 1U << 2;
    case DNS_NSEC:
        return 1U << 3;
    case DNS_PTR:
        return 1U << 4;
    case DNS_SRV:
        return 1U << 5;
    case DNS_TXT:
        return 1U << 6;
    default:
        return 1U << (16 + type % 16);
    }
}

bool mdns_type_answers(uint16_t held, uint16_t asked)
{
    return asked == DNS_ANY ? held != DNS_NSEC : held == asked;
}

struct mdns_record *mdns_set_next(const struct mdns_set *set, uint16_t type, msec_t now,
                                  size_t *index)
{
    if (!set || (*index == 0 && type != DNS_ANY && !(set->types & mdns_type_bit(type))))
        return NULL;
    while (*index < set->count) {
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
