/*
 * The storage of a reply cache: one block of memory, holding a hash index and then a circular log
 * of entries. Positions and sizes in the log are counted in CPU cache lines.
 *
 * A rebuilt entry overwrites its old copy if it fits there. Any other entry is appended, and once
 * the log is full the oldest entries are evicted. This header is private to the reply cache, and
 * only the thread that owns the reply cache may use it.
 */
#pragma once

#include "base/timer.h"
#include "dns/multi_type.h"
#include "mdns/cache/change_log.h"
#include "net/addr.h"

#define REPLY_BUCKET_SLOTS 8

/*
 * An entry, aligned to a cache line. After these fields come the key (the folded name, padded to a
 * multiple of 8 bytes), the body (the reply's records, without OPT) and, in some entries, a
 * `struct cached_extra`. The entry's last bytes are
 * the Bloom filter of the names that the reply depends on.
 *
 * "Room" is the size limit of a reply, less its OPT record. The entry is the right reply for any
 * room from `min_room` to `max_room`.
 */
struct cached_reply {
    msec_t until;           /* when the entry expires; see `struct dependencies` */
    msec_t fast_path_until; /* `until` or, if earlier, when the records are due for a prefetch */
    uint32_t serial;        /* of the change log, when the entry was last known to be valid */
    uint32_t hash;          /* the low half of the query's hash, which picks the bucket */
    uint16_t link;          /* the first link that was read */
    uint16_t type;
    uint16_t lines;    /* the size of the entry */
    uint16_t body_len; /* in bytes */
    uint16_t body_sum; /* the body's checksum, at its offset in the message */
    uint16_t min_room; /* in bytes */
    uint16_t max_room;
    uint16_t answers;     /* ANCOUNT */
    uint16_t additionals; /* ARCOUNT, without OPT */
    uint16_t suppressed;  /* what each hit adds to the counter `suppressed` */
    uint8_t name_len;
    uint8_t authorities;       /* NSCOUNT */
    uint8_t hidden : 2;        /* the POLICY_HIDE bits of the client that the reply was built for */
    bool varies_by_client : 1; /* the link's policy does not show all clients the same records */
    bool truncated : 1;
    uint8_t excluded_do : 2; /* bit N is set if the entry must not serve queries with DO = N */
    bool in_group : 1;       /* the reply is a group's, so `serial` is that of MDNS_ALL_LINKS */
    bool in_side_table;
    _Alignas(uint64_t) uint8_t key[];
};

/* Links with consecutive ids. */
struct link_range {
    uint16_t first;
    uint16_t count;
};

/* What an entry with `in_group` or `in_side_table` has besides. */
struct cached_extra {
    const struct dns_ede *ede; /* a constant, or NULL */
    /* An entry of the side table serves only this client, and this variant of the query. */
    struct ip_addr client;
    uint32_t variant;
    uint32_t range_count;
    struct dns_type_list extra_types;  /* part of the variant */
    struct dns_type_list listed_types; /* for the reply's MQTYPE-Response option */
    struct link_range ranges[];        /* with `in_group`: the links for which a hit is counted */
};

/* One position in the index. */
struct reply_slot {
    uint16_t tag;           /* from reply_tag_of(); 0 if the slot is free */
    uint16_t preload_lines; /* how many of the entry's lines are worth loading in advance */
    uint32_t line;          /* where the entry starts in the log */
};

struct reply_bucket {
    _Alignas(CACHE_LINE) struct reply_slot slots[REPLY_BUCKET_SLOTS];
};

struct reply_table {
    struct reply_bucket *buckets;
    uint32_t bucket_mask;
    uint8_t *log;
    uint32_t line_count; /* the size of the log */
    uint32_t head;       /* where the next entry goes */
    uint32_t tail;       /* the oldest entry that is left from the previous pass through the log */
    uint32_t end;        /* where the entries of the previous pass end */
};

static inline size_t reply_cache_key_size(size_t name_len)
{
    return (name_len + 7) / 8 * 8;
}

static inline uint8_t *cached_reply_body(struct cached_reply *entry)
{
    return entry->key + reply_cache_key_size(entry->name_len);
}

static inline struct cached_extra *cached_reply_extra(struct cached_reply *entry)
{
    return (struct cached_extra *)(void *)(cached_reply_body(entry) +
                                           reply_cache_key_size(entry->body_len));
}

static inline struct mdns_name_filter *cached_reply_names(struct cached_reply *entry)
{
    return (struct mdns_name_filter *)(void *)((uint8_t *)entry +
                                               (size_t)entry->lines * CACHE_LINE) -
           1;
}

static inline struct reply_bucket *reply_bucket_of(const struct reply_table *table, uint64_t hash)
{
    return &table->buckets[hash & table->bucket_mask];
}

/* The top bits of a hash, which rule out most slots without a read of the entry. Never 0. */
static inline uint16_t reply_tag_of(uint64_t hash)
{
    return (uint16_t)(hash >> 48) | 1;
}

static inline struct cached_reply *cached_reply_at(const struct reply_table *table, uint32_t line)
{
    return (struct cached_reply *)(void *)(table->log + (size_t)line * CACHE_LINE);
}

/* `memory` is zeroed and aligned to a cache line. Its pages are written only as entries come. */
void reply_table_init(struct reply_table *table, void *memory, size_t size);

/*
 * Allocates an entry with `len` bytes before its Bloom filter, and sets its `lines` and `hash`; the
 * caller fills in the rest. `old` is the slot of the entry that the new one replaces, or NULL.
 * Returns NULL if the entry is too large to cache.
 */
struct cached_reply *reply_table_allocate(struct reply_table *table, struct reply_slot *old,
                                          uint64_t hash, size_t len);
