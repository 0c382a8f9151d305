#include "mdns/cache/ncache.h"

#include <stdlib.h>

#include "base/hash.h"

#define HISTORY_SLOTS  (1U << 19)
#define HISTORY_EPOCHS 4096

/* Two findings that are closer together do not show that clients keep browsing a list. */
#define REPEAT_GAP_SECONDS 5

/* When lists were last found empty, by a hash of the link, its epoch and the name. */
struct mdns_empty_history {
    uint32_t epochs[HISTORY_EPOCHS]; /* by link; a new epoch forgets the link's lists */
    struct history_slot {
        uint32_t tag; /* the high bits of the hash; 0 if the slot is unused */
        uint32_t second;
    } slots[HISTORY_SLOTS];
};

/*
 * An entry is a record whose type, from the private range, gives its kind, and whose RDATA is the
 * question's type.
 */
static uint16_t type_of(enum mdns_ncache_kind kind)
{
    return (uint16_t)(0xff00 + kind);
}

static enum mdns_ncache_partition first_partition(enum mdns_ncache_kind kind)
{
    return kind == MDNS_NCACHE_COMPLETE ? MDNS_NCACHE_KNOWN_NAMES : MDNS_NCACHE_OTHER_NAMES;
}

static bool has_entries(const struct mdns_cache *partition, uint32_t link)
{
    return counter_get(&mdns_cache_link(partition, link)->counters.records) > 0;
}

bool mdns_ncache_init(struct mdns_ncache *ncache, struct timers *timers, struct link_tables *tables,
                      struct mdns_change_log *change_log)
{
    for (enum mdns_ncache_partition partition = 0; partition < MDNS_NCACHE_PARTITIONS;
         partition++) {
        struct mdns_limits total = {MDNS_NCACHE_ENTRIES, UINT32_MAX};
        struct mdns_limits per_link = {MDNS_NCACHE_ENTRIES_PER_LINK, UINT32_MAX};
        if (partition == MDNS_NCACHE_KNOWN_NAMES)
            per_link.records = MDNS_NCACHE_KNOWN_PER_LINK;
        if (partition == MDNS_NCACHE_EMPTY_LISTS)
            total.records = MDNS_NCACHE_EMPTY_LISTS_MAX;
        ncache->partitions[partition] = mdns_cache_new(timers, tables, total, per_link, change_log);
        if (!ncache->partitions[partition])
            return false;
    }
    mdns_cache_log_only_early_ends(ncache->partitions[MDNS_NCACHE_OTHER_NAMES]);
    mdns_cache_log_only_early_ends(ncache->partitions[MDNS_NCACHE_EMPTY_LISTS]);
    ncache->history = calloc(1, sizeof(*ncache->history));
    return ncache->history != NULL;
}

void mdns_ncache_free(struct mdns_ncache *ncache)
{
    for (enum mdns_ncache_partition partition = 0; partition < MDNS_NCACHE_PARTITIONS; partition++)
        mdns_cache_free(ncache->partitions[partition]);
    free(ncache->history);
}

struct mdns_record *mdns_ncache_find_in(const struct mdns_ncache *ncache,
                                        enum mdns_ncache_partition partition,
                                        enum mdns_ncache_kind kind, uint32_t link,
                                        const struct dns_name *name, uint16_t type, msec_t now)
{
    const struct mdns_set *set = mdns_cache_find(ncache->partitions[partition], link, name);
    struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type_of(kind), now, &i));) {
        if (load_u16(record->rdata) == type)
            break;
    }
    return record;
}

struct mdns_record *mdns_ncache_find(const struct mdns_ncache *ncache, enum mdns_ncache_kind kind,
                                     uint32_t link, const struct dns_name *name, uint16_t type,
                                     msec_t now)
{
    struct mdns_record *record = NULL;
    for (enum mdns_ncache_partition partition = first_partition(kind);
         !record && partition < MDNS_NCACHE_PARTITIONS; partition++)
        record = mdns_ncache_find_in(ncache, partition, kind, link, name, type, now);
    return record;
}

static bool is_name_full(const struct mdns_cache *partition, uint32_t link,
                         const struct dns_name *name)
{
    const struct mdns_set *set = mdns_cache_find(partition, link, name);
    return set && set->count >= MDNS_NCACHE_ENTRIES_PER_NAME;
}

void mdns_ncache_put(struct mdns_ncache *ncache, enum mdns_ncache_kind kind,
                     enum mdns_ncache_partition partition, uint32_t link,
                     const struct dns_name *name, uint16_t type, uint32_t seconds, msec_t now)
{
    uint8_t rdata[2];
    store_u16(rdata, type);
    struct mdns_heard heard = {
        .name = name, .type = type_of(kind), .ttl = seconds, .rdata = rdata, .len = sizeof(rdata)};
    if (seconds == 0)
        return;

    /* An entry that moves to the other partition must not be found in the old one. */
    struct mdns_record *earlier = mdns_ncache_find(ncache, kind, link, name, type, now);
    if (!earlier && type > UINT8_MAX && is_name_full(ncache->partitions[partition], link, name)) {
        counter_inc(&mdns_cache_link(ncache->partitions[partition], link)->counters.rejected);
        return;
    }
    msec_t since = earlier ? earlier->requeried_at : now;
    if (earlier && earlier != mdns_cache_match(ncache->partitions[partition], link, &heard))
        mdns_cache_expire_by(earlier, 0);

    mdns_cache_put(ncache->partitions[partition], link, &heard, now);
    struct mdns_record *record = mdns_cache_match(ncache->partitions[partition], link, &heard);
    if (record)
        record->requeried_at = since;
    mdns_cache_commit(ncache->partitions[partition], now);
}

/* Returns the list's slot in the history, and sets `*tag` to the tag that the list has there. */
static struct history_slot *slot_of(struct mdns_empty_history *history, uint32_t link,
                                    const struct dns_name *name, uint32_t *tag)
{
    uint64_t hash = hash_with(mdns_name_hash(link, name), history->epochs[link % HISTORY_EPOCHS]);
    *tag = (uint32_t)(hash >> 32) | 1;
    return &history->slots[hash % HISTORY_SLOTS];
}

/* Returns the seconds since the list was last found empty, or UINT32_MAX. */
static uint32_t seconds_since_empty(const struct mdns_ncache *ncache, uint32_t link,
                                    const struct dns_name *name, msec_t now)
{
    uint32_t tag = 0;
    const struct history_slot *slot = slot_of(ncache->history, link, name, &tag);
    return slot->tag == tag ? (uint32_t)(now / 1000) - slot->second : UINT32_MAX;
}

bool mdns_ncache_was_empty(const struct mdns_ncache *ncache, uint32_t link,
                           const struct dns_name *name, msec_t now)
{
    return seconds_since_empty(ncache, link, name, now) < MDNS_NCACHE_HISTORY_SECONDS;
}

void mdns_ncache_put_empty_list(struct mdns_ncache *ncache, uint32_t link,
                                const struct dns_name *name, uint32_t seconds, msec_t now)
{
    const struct mdns_record *earlier =
        mdns_ncache_find(ncache, MDNS_NCACHE_COMPLETE, link, name, DNS_PTR, now);
    uint32_t age = seconds_since_empty(ncache, link, name, now);
    bool is_repeated = (age >= REPEAT_GAP_SECONDS && age < MDNS_NCACHE_HISTORY_SECONDS) ||
                       (earlier && now >= earlier->requeried_at + SECONDS(REPEAT_GAP_SECONDS));
    uint32_t tag = 0;
    struct history_slot *slot = slot_of(ncache->history, link, name, &tag);
    *slot = (struct history_slot){tag, (uint32_t)(now / 1000)};
    mdns_ncache_put(ncache, MDNS_NCACHE_COMPLETE,
                    is_repeated ? MDNS_NCACHE_EMPTY_LISTS : MDNS_NCACHE_OTHER_NAMES, link, name,
                    DNS_PTR, seconds, now);
}

void mdns_ncache_forget_empty(struct mdns_ncache *ncache, uint32_t link,
                              const struct dns_name *name)
{
    uint32_t tag = 0;
    struct history_slot *slot = slot_of(ncache->history, link, name, &tag);
    if (slot->tag == tag)
        slot->tag = 0;
}

void mdns_ncache_clear(struct mdns_ncache *ncache, uint32_t link, msec_t now)
{
    ncache->history->epochs[link % HISTORY_EPOCHS]++;
    for (enum mdns_ncache_partition partition = 0; partition < MDNS_NCACHE_PARTITIONS; partition++)
        mdns_cache_empty(ncache->partitions[partition], link, now);
}

bool mdns_ncache_any(const struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link)
{
    for (enum mdns_ncache_partition partition = first_partition(kind);
         partition < MDNS_NCACHE_PARTITIONS; partition++) {
        if (has_entries(ncache->partitions[partition], link))
            return true;
    }
    return false;
}

void mdns_ncache_remove(struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link,
                        const struct dns_name *name, uint16_t type)
{
    struct mdns_record *record = NULL;
    while (mdns_ncache_any(ncache, kind, link) &&
           (record = mdns_ncache_find(ncache, kind, link, name, type, 0)))
        mdns_cache_expire_by(record, 0);
}

void mdns_ncache_remove_all(struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link,
                            const struct dns_name *name)
{
    for (enum mdns_ncache_partition partition = first_partition(kind);
         partition < MDNS_NCACHE_PARTITIONS; partition++) {
        if (!has_entries(ncache->partitions[partition], link))
            continue;
        const struct mdns_set *set = mdns_cache_find(ncache->partitions[partition], link, name);
        struct mdns_record *record = NULL;
        for (size_t i = 0; (record = mdns_set_next(set, type_of(kind), 0, &i));)
            mdns_cache_expire_by(record, 0);
    }
}

enum mdns_knowledge mdns_knows(const struct mdns_ncache *ncache, const struct mdns_set *set,
                               uint32_t link, const struct dns_name *name, uint16_t type,
                               bool gathered, msec_t now)
{
    enum mdns_knowledge knowledge = mdns_set_knows(set, type, now);
    if (knowledge == MDNS_UNKNOWN &&
        mdns_ncache_find(ncache, MDNS_NCACHE_NEGATIVE, link, name, type, now))
        return MDNS_DENIED;
    if (!gathered || (knowledge != MDNS_PRESENT && knowledge != MDNS_UNKNOWN))
        return knowledge;
    bool asked = mdns_ncache_find(ncache, MDNS_NCACHE_COMPLETE, link, name, type, now);
    if (knowledge == MDNS_PRESENT)
        return asked ? MDNS_PRESENT : MDNS_PARTIAL;
    return asked ? MDNS_EMPTY : MDNS_UNKNOWN;
}
