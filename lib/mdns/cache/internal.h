/*
 * What the cache's storage (cache.c), eviction (limits.c) and walks (walk.c) share. Only the thread
 * that writes the cache may call these functions.
 */
#pragma once

#include "mdns/cache/cache.h"

#define WALK_MARKERS 256

/* One name on one link. */
struct mdns_node {
    /* Only the writing thread uses these fields. */
    struct mdns_cache *cache;
    /* Due no later than the earliest expiry of a record. A refresh does not move this timer. */
    struct timer expiry;
    /* A private copy of `set` with the uncommitted changes, or NULL. */
    struct mdns_set *draft;
    union {
        struct cds_list_head touched; /* empty while there is nothing to commit */
        struct rcu_head rcu;
    };
    /* When the cache-flush bit was last applied, and to which type. */
    uint32_t flushed_at; /* the low 32 bits of the time */
    uint32_t arrivals;   /* the `arrival` of the next record */
    uint16_t flushed_type;
    uint16_t short_hash; /* the low 16 bits of the name's hash, for the change log */
    bool was_heard;

    /* Readers use these fields too. */
    struct cds_lfht_node in_table;
    struct mdns_set *set;
    uint32_t link;
    uint8_t name_len;
    uint8_t name[];
};

struct mdns_cache {
    struct cds_lfht *table;
    struct link_table links; /* of struct mdns_link_cache */

    /* Keeps the fields that change off the cache lines that readers load for every query. */
    char gap[CACHE_LINE];
    struct timers *timers;
    struct mdns_limits limits;
    struct mdns_limits first_link_limits; /* what a new link starts with; never changes */
    struct mdns_limits usage;
    struct cds_list_head touched;
    struct cds_list_head removed; /* records that a published set may still point to */
    struct mdns_link_cache *fullest;
    struct mdns_limits rerank_at; /* when `fullest` falls below this, the links are ranked again */
    unsigned evictions;
    struct cds_list_head observers;
    struct mdns_change_log *change_log; /* may be NULL */
    bool logs_only_early_ends;
    /* Entries of `table` that are never removed, from which a walk can resume. See walk.c. */
    struct cds_lfht_node markers[WALK_MARKERS];
};

static inline bool is_marker(const struct mdns_cache *cache, const struct cds_lfht_node *in_table)
{
    return (uintptr_t)in_table - (uintptr_t)cache->markers < sizeof(cache->markers);
}

static inline size_t record_size(size_t rdata_len)
{
    return sizeof(struct mdns_record) + rdata_len;
}

static inline size_t record_cost(size_t rdata_len)
{
    return record_size(rdata_len) + sizeof(struct mdns_entry);
}

static inline size_t node_cost(size_t name_len)
{
    return sizeof(struct mdns_node) + name_len + sizeof(struct mdns_set);
}

/*
 * Drops the link's least recently heard record, and counts it in `reason`. Returns false if the
 * link has no record or there is no memory.
 */
bool cache_drop_oldest(struct mdns_link_cache *link, counter_t *reason, msec_t now);

/* Evicts records until `heard` fits the limits. Returns false if it cannot be made to fit. */
bool cache_make_room(struct mdns_cache *cache, uint32_t link, const struct mdns_heard *heard,
                     bool is_new_name, msec_t now);
