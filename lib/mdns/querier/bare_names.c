#include "mdns/querier/bare_names.h"

#include "mdns/names.h"

/* Only this many records of a host are examined, which bounds the cost of each record heard. */
#define EXAMINED_MAX 64

bool mdns_qualify_owner(struct dns_name *owner, uint16_t type)
{
    return (type == DNS_A || type == DNS_AAAA || type == DNS_NSEC) && mdns_qualify(owner);
}

bool mdns_qualify_target(const struct dns_name *owner, uint16_t type, struct writer *rdata)
{
    if (type != DNS_SRV && type != DNS_PTR)
        return false;
    size_t head = dns_layout_of(type)->head_bytes;
    struct dns_name target;
    dns_name_set(&target, rdata->base + head, (uint8_t)(rdata->pos - head));
    if (!mdns_qualify(&target) || (type == DNS_PTR && mdns_shape_of(owner) != MDNS_ADDRESS))
        return false;
    rdata->pos = head;
    write_bytes(rdata, target.wire, target.len);
    return true;
}

/* Returns the next live address that is not from `sender`, and is bare or not as `is_bare` says. */
static struct mdns_record *next_rival(const struct mdns_set *set, const struct mdns_device *sender,
                                      bool is_bare, msec_t now, size_t *index)
{
    while (set && *index < MIN(set->count, EXAMINED_MAX)) {
        const struct mdns_entry *entry = &set->entries[(*index)++];
        if ((entry->type == DNS_A || entry->type == DNS_AAAA) &&
            mdns_record_is_bare(entry->record) == is_bare && !mdns_is_from(entry->record, sender) &&
            mdns_record_ttl(entry->record, now) > 0)
            return entry->record;
    }
    return NULL;
}

bool mdns_bare_name_is_taken(struct mdns_cache *cache, uint32_t link, const struct dns_name *host,
                             const struct mdns_device *sender, msec_t now)
{
    size_t index = 0;
    return next_rival(mdns_cache_latest(cache, link, host), sender, false, now, &index) != NULL;
}

size_t mdns_bare_name_take_over(struct mdns_cache *cache, uint32_t link,
                                const struct dns_name *host, const struct mdns_device *sender,
                                msec_t now)
{
    const struct mdns_set *set = mdns_cache_latest(cache, link, host);
    struct mdns_record *record = NULL;
    size_t count = 0;
    for (size_t i = 0; (record = next_rival(set, sender, true, now, &i)); count++)
        mdns_cache_expire_by(record, now);
    return count;
}
