#include "mdns/querier/type_counts.h"

#include <stdlib.h>

#include "mdns/cache/cache.h"

#define WAYS 4 /* the slots among which a type may be */

/* In ms. A burst ends after this long, since a device may answer again (RFC 6762 6). */
#define BURST_TIME 1000

struct slot {
    uint64_t hash;
    struct tally {
        msec_t burst_ends_at;
        uint32_t in_burst;
        uint32_t most;
    } tallies[IP_FAMILIES];
};

struct mdns_type_counts {
    struct slot buckets[MDNS_TYPE_COUNTS_MAX / WAYS][WAYS];
};

struct mdns_type_counts *mdns_type_counts_new(void)
{
    return calloc(1, sizeof(struct mdns_type_counts));
}

static uint32_t devices_of(const struct tally *tally, msec_t now)
{
    return now < tally->burst_ends_at + MDNS_TYPE_COUNT_LIFETIME ? tally->most : 0;
}

static size_t weight_of(const struct slot *slot, msec_t now)
{
    return (size_t)devices_of(&slot->tallies[IP_V4], now) + devices_of(&slot->tallies[IP_V6], now);
}

/* Returns the slot that has `hash`, or else the one that it would replace. */
static struct slot *slot_for(struct mdns_type_counts *counts, uint64_t hash, msec_t now)
{
    struct slot *bucket = counts->buckets[hash % ARRAY_LEN(counts->buckets)];
    struct slot *least = bucket;
    for (size_t i = 0; i < WAYS; i++) {
        if (bucket[i].hash == hash)
            return &bucket[i];
        if (weight_of(&bucket[i], now) < weight_of(least, now))
            least = &bucket[i];
    }
    return least;
}

void mdns_type_counts_heard(struct mdns_type_counts *counts, uint32_t link,
                            const struct dns_name *type, enum ip_family family, msec_t now)
{
    uint64_t hash = mdns_name_hash(link, type);
    struct slot *slot = slot_for(counts, hash, now);
    if (slot->hash != hash)
        *slot = (struct slot){.hash = hash};
    struct tally *tally = &slot->tallies[family];
    if (now >= tally->burst_ends_at)
        *tally = (struct tally){now + BURST_TIME, 0, devices_of(tally, now)};
    tally->in_burst++;
    tally->most = MAX(tally->most, tally->in_burst);
}

void mdns_type_counts_asked(struct mdns_type_counts *counts, uint32_t link,
                            const struct dns_name *type, enum ip_family family, msec_t now)
{
    uint64_t hash = mdns_name_hash(link, type);
    struct slot *slot = slot_for(counts, hash, now);
    if (slot->hash == hash)
        slot->tallies[family].most /= 2;
}

size_t mdns_type_count(struct mdns_type_counts *counts, uint32_t link, const struct dns_name *type,
                       enum ip_family family, msec_t now)
{
    uint64_t hash = mdns_name_hash(link, type);
    const struct slot *slot = slot_for(counts, hash, now);
    return slot->hash == hash ? devices_of(&slot->tallies[family], now) : 0;
}
