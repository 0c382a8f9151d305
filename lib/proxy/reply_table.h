/*
 * Where a memo keeps its replies: one block of memory, with an index in front of a circular log.
 *
 * An entry that is made again goes in its old place if it fits. Once the log is full, the oldest
 * entries make way. Only the parts of the memo share this.
 */
#pragma once

#include "base/timer.h"
#include "mdns/cache/change_log.h"

#define REPLY_BUCKET_SLOTS 8

/* It starts a cache line. The key, in whole words, and the body follow; its names come last. */
struct cached_reply {
    msec_t until;           /* see `struct dependencies` */
    msec_t fast_path_until; /* or, if earlier, when its records need upkeep */
    uint32_t serial;
    uint32_t hash; /* the half that picks the bucket */
    uint16_t link;
    uint16_t type;
    uint16_t lines;
    uint16_t body_len; /* the records, without OPT */
    uint16_t body_sum; /* their checksum, as they lie in the message */
    uint16_t min_room; /* it is the reply for a message of these sizes, OPT left aside */
    uint16_t max_room;
    uint16_t answers;
    uint16_t additionals;
    uint16_t suppressed;
    uint8_t name_len;
    uint8_t hidden;        /* the POLICY_HIDE bits that it was made for */
    bool varies_by_client; /* the link does not show all clients the same */
    bool truncated : 1;
    uint8_t excluded_do : 2; /* a bit for each value of DO that it is not for */
    _Alignas(uint64_t) uint8_t key[];
};

struct reply_slot {
    uint16_t tag;           /* 0 if the slot is free */
    uint16_t preload_lines; /* the lines that a reply reads */
    uint32_t line;
};

struct reply_bucket {
    _Alignas(CACHE_LINE) struct reply_slot slots[REPLY_BUCKET_SLOTS];
};

struct reply_table {
    struct reply_bucket *buckets;
    uint32_t bucket_mask;
    uint8_t *log;
    uint32_t line_count;
    uint32_t head; /* where the next entry goes */
    uint32_t tail; /* from here to `end` lie those of the last round */
    uint32_t end;
};

static inline size_t reply_cache_key_size(size_t name_len)
{
    return (name_len + 7) / 8 * 8;
}

static inline uint8_t *cached_reply_body(struct cached_reply *entry)
{
    return entry->key + reply_cache_key_size(entry->name_len);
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

static inline uint16_t reply_tag_of(uint64_t hash)
{
    return (uint16_t)(hash >> 48) | 1;
}

static inline struct cached_reply *cached_reply_at(const struct reply_table *table, uint32_t line)
{
    return (struct cached_reply *)(void *)(table->log + (size_t)line * CACHE_LINE);
}

/* `memory` is zeroed, and starts a cache line. It is touched only as entries come. */
void reply_table_init(struct reply_table *table, void *memory, size_t size);

/*
 * A place for an entry, in that of `old` if there is one, with `lines`, `hash`, `name_len` and
 * `body_len` set. NULL if it is too large to keep.
 */
struct cached_reply *reply_table_allocate(struct reply_table *table, struct reply_slot *old,
                                          uint64_t hash, size_t name_len, size_t body_len);
