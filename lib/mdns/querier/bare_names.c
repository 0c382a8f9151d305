#include "mdns/querier/bare_names.h"

#include <stdlib.h>

#include "base/hash.h"
#include "mdns/names.h"

/* Only this many records of a host are examined, which bounds the cost of each record heard. */
#define EXAMINED_MAX 64

#define OWNER_SLOTS (1U << 16)

struct mdns_host_owner {
    uint32_t until;  /* in seconds */
    uint16_t tag;    /* more bits of the hash that chose the slot */
    uint16_t sender; /* a hash of the MAC address */
};

bool mdns_host_owners_init(struct mdns_host_owners *owners)
{
    owners->slots = calloc(OWNER_SLOTS, sizeof(*owners->slots));
    return owners->slots != NULL;
}

void mdns_host_owners_free(struct mdns_host_owners *owners)
{
    free(owners->slots);
}

/* Returns the slot for `host`, and fills in the entry by which `sender` would own the name. */
static struct mdns_host_owner *slot_for(const struct mdns_host_owners *owners, uint32_t link,
                                        const struct dns_name *host,
                                        const struct mdns_device *sender,
                                        struct mdns_host_owner *entry)
{
    uint64_t hash = mdns_name_hash(link, host);
    *entry =
        (struct mdns_host_owner){.tag = (uint16_t)(hash / OWNER_SLOTS),
                                 .sender = (uint16_t)hash_bytes(&sender->mac, sizeof(sender->mac))};
    return &owners->slots[hash % OWNER_SLOTS];
}

void mdns_host_owners_note(struct mdns_host_owners *owners, uint32_t link,
                           const struct dns_name *host, const struct mdns_heard *heard, msec_t now)
{
    struct mdns_host_owner entry;
    struct mdns_host_owner *slot = slot_for(owners, link, host, &heard->device, &entry);
    bool is_owned = slot->tag == entry.tag && now / 1000 < slot->until;
    bool is_own = is_owned && slot->sender == entry.sender;
    bool is_address = heard->type != DNS_SRV;
    entry.until = (uint32_t)(now / 1000) + (is_address ? MDNS_TTL_MAX : heard->ttl);
    if (heard->ttl == 0 && is_address && is_own)
        slot->until = 0;
    if (heard->ttl > 0 && (is_address || !is_owned || (is_own && entry.until > slot->until)))
        *slot = entry;
}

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

bool mdns_bare_name_is_taken(const struct mdns_host_owners *owners, struct mdns_cache *cache,
                             uint32_t link, const struct dns_name *host,
                             const struct mdns_device *sender, msec_t now)
{
    struct mdns_host_owner entry;
    const struct mdns_host_owner *slot = slot_for(owners, link, host, sender, &entry);
    size_t index = 0;
    if (slot->tag == entry.tag && now / 1000 < slot->until && slot->sender != entry.sender)
        return true;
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
