/*
 * What the files of the cache share. Only the thread that writes the cache may call these
 * functions, except where a comment says otherwise.
 */
#pragma once

#include "base/table.h"
#include "mdns/cache/cache.h"
#include "mdns/cache/shares.h"

#define WALK_MARKERS 256

/* The type of a draft's entry whose record has been removed. No record has it (RFC 6895 3.1). */
#define TYPE_REMOVED 0

/* One name on one link. */
struct mdns_node {
    /* Only the writing thread uses these fields. */
    struct mdns_cache *cache;
    /* Due no later than the earliest expiry of a record. A refresh does not move this timer. */
    struct timer expiry;
    union {
        struct {
            struct mdns_set *draft; /* `set` with the uncommitted changes, or NULL */
            struct mdns_node *next_touched;
        };
        struct rcu_head rcu;
    };
    uint32_t flushed_at; /* the low 32 bits of when the cache-flush bit was last applied */
    uint32_t arrivals;   /* the `arrival` of the next record */

    /* Readers use `in_table`, `set`, `link` and the name too. */
    struct cds_lfht_node in_table;
    struct mdns_set *set;
    uint32_t link;
    uint16_t flushed_type;
    uint16_t short_hash; /* the low 16 bits of the name's hash, for the change log */
    bool is_touched : 1;
    bool was_heard : 1;
    bool has_removals : 1; /* the draft has entries of TYPE_REMOVED */
    bool has_index : 1;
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
    struct mdns_node *touched; /* the nodes that the next commit handles, in order */
    struct mdns_node **touched_end;
    struct table indexes;         /* see set_index.h */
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

/* Any RCU reader may call this. */
static inline bool is_marker(const struct mdns_cache *cache, const struct cds_lfht_node *in_table)
{
    return (uintptr_t)in_table - (uintptr_t)cache->markers < sizeof(cache->markers);
}

/* What malloc() adds to an allocation on average, and a name's part of the table's buckets. */
#define ALLOCATION_COST 16
#define BUCKET_COST     32

static inline size_t record_cost(size_t rdata_len)
{
    return sizeof(struct mdns_holding) + sizeof(struct mdns_record) + rdata_len +
           sizeof(struct mdns_entry) + ALLOCATION_COST;
}

static inline size_t node_cost(size_t name_len)
{
    return offsetof(struct mdns_node, name) + name_len + sizeof(struct mdns_set) +
           2 * (size_t)ALLOCATION_COST + BUCKET_COST;
}

/* A record's holding lies just before it, so that a local store's records can do without one. */
static inline struct mdns_holding *holding_of(struct mdns_record *record)
{
    return (struct mdns_holding *)(void *)record - 1;
}

static inline struct mdns_record *record_of(struct mdns_holding *holding)
{
    return (struct mdns_record *)(void *)(holding + 1);
}

static inline bool is_same_record(const struct mdns_record *record, const struct mdns_heard *heard)
{
    return record->type == heard->type && record->len == heard->len &&
           dns_rdata_equal(heard->type, record->rdata, heard->rdata, heard->len);
}

/* Returns the node's records as the writing thread sees them, with uncommitted changes. */
static inline const struct mdns_set *current(const struct mdns_node *node)
{
    static const struct mdns_set empty;
    if (node && node->draft)
        return node->draft;
    return node && node->set ? node->set : &empty;
}

/* Adds the node to those that the next commit handles. */
static inline void touch(struct mdns_node *node)
{
    if (node->is_touched)
        return;
    node->is_touched = true;
    node->next_touched = NULL;
    *node->cache->touched_end = node;
    node->cache->touched_end = &node->next_touched;
}

/*
 * Returns the index of the first record that did not arrive before `arrival`. Any RCU reader may
 * call this.
 */
size_t cache_index_of_arrival(const struct mdns_set *set, uint32_t arrival);

void cache_account(struct mdns_cache *cache, uint32_t link, int64_t records, int64_t bytes);

/* Drops a record before its time, and counts it in `reason`. Returns false if there is no memory.
 */
bool cache_drop(struct mdns_record *record, counter_t *reason, msec_t now);

/* Returns the most records that the name may have on the link. */
size_t cache_name_limit(const struct mdns_link_cache *link, const struct dns_name *name);

/*
 * Evicts records until `heard` fits the limits. `node` is its name's, or NULL. Returns false if it
 * cannot be made to fit.
 */
bool cache_make_room(struct mdns_cache *cache, uint32_t link, struct mdns_node *node,
                     const struct mdns_heard *heard, msec_t now);
