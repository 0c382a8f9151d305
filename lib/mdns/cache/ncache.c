#include "mdns/cache/ncache.h"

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
        ncache->partitions[partition] = mdns_cache_new(
            timers, tables, (struct mdns_limits){MDNS_NCACHE_ENTRIES, UINT32_MAX},
            (struct mdns_limits){MDNS_NCACHE_ENTRIES_PER_LINK, UINT32_MAX}, change_log);
        if (!ncache->partitions[partition])
            return false;
    }
    mdns_cache_log_only_early_ends(ncache->partitions[MDNS_NCACHE_OTHER_NAMES]);
    return true;
}

void mdns_ncache_free(struct mdns_ncache *ncache)
{
    for (enum mdns_ncache_partition partition = 0; partition < MDNS_NCACHE_PARTITIONS; partition++)
        mdns_cache_free(ncache->partitions[partition]);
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
    msec_t since = earlier ? earlier->requeried_at : now;
    if (earlier && earlier != mdns_cache_match(ncache->partitions[partition], link, &heard))
        mdns_cache_expire_by(earlier, 0);

    mdns_cache_put(ncache->partitions[partition], link, &heard, now);
    struct mdns_record *record = mdns_cache_match(ncache->partitions[partition], link, &heard);
    if (record)
        record->requeried_at = since;
    mdns_cache_commit(ncache->partitions[partition], now);
}

bool mdns_ncache_any(const struct mdns_ncache *ncache, enum mdns_ncache_kind kind, uint32_t link)
{
    return has_entries(ncache->partitions[first_partition(kind)], link) ||
           has_entries(ncache->partitions[MDNS_NCACHE_OTHER_NAMES], link);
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
