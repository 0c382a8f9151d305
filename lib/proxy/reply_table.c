#include "proxy/reply_table.h"

#define BYTES_PER_SLOT     192 /* about half an entry's size, so that few buckets overflow */
#define ENTRY_SIZE_DIVISOR 8   /* one entry may take at most 1/8 of the log */
#define PRELOAD_LINES_MAX  24  /* the CPU's own prefetcher follows a longer copy */

static size_t lines_for(size_t bytes)
{
    return (bytes + CACHE_LINE - 1) / CACHE_LINE;
}

void reply_table_init(struct reply_table *table, void *memory, size_t size)
{
    size_t buckets = 1;
    while (2 * buckets * REPLY_BUCKET_SLOTS * BYTES_PER_SLOT <= size)
        buckets *= 2;
    size_t index_size = buckets * sizeof(struct reply_bucket);
    *table = (struct reply_table){
        .buckets = memory,
        .bucket_mask = (uint32_t)(buckets - 1),
        .log = (uint8_t *)memory + index_size,
        .line_count = (uint32_t)((size - index_size) / CACHE_LINE),
    };
}

/*
 * Evicts the entry at `tail`, and frees its slot. No slot may point into lines that are reused:
 * they will hold record data chosen by a device, which would then be read as an entry.
 */
static void evict_oldest(struct reply_table *table)
{
    const struct cached_reply *entry = cached_reply_at(table, table->tail);
    struct reply_bucket *bucket = reply_bucket_of(table, entry->hash);
    for (size_t i = 0; i < REPLY_BUCKET_SLOTS; i++) {
        if (bucket->slots[i].line == table->tail)
            bucket->slots[i].tag = 0;
    }
    table->tail += entry->lines;
}

/* Takes `lines` contiguous lines at the head of the log, evicting as needed. Returns the first. */
static uint32_t take_lines(struct reply_table *table, uint32_t lines)
{
    if (table->head + lines > table->line_count) {
        while (table->tail < table->end)
            evict_oldest(table);
        table->end = table->head;
        table->head = table->tail = 0;
    }
    while (table->tail < MIN(table->end, table->head + lines))
        evict_oldest(table);
    table->head += lines;
    return table->head - lines;
}

/* A free slot in the hash's bucket or, if the bucket is full, a slot to overwrite. */
static struct reply_slot *choose_slot(const struct reply_table *table, uint64_t hash)
{
    struct reply_slot *slots = reply_bucket_of(table, hash)->slots;
    for (size_t i = 0; i < REPLY_BUCKET_SLOTS; i++) {
        if (slots[i].tag == 0)
            return &slots[i];
    }
    return &slots[(hash >> 32) % REPLY_BUCKET_SLOTS];
}

struct cached_reply *reply_table_allocate(struct reply_table *table, struct reply_slot *old,
                                          uint64_t hash, size_t len)
{
    size_t lines = lines_for(len + sizeof(struct mdns_name_filter));
    if (lines > table->line_count / ENTRY_SIZE_DIVISOR)
        return NULL;
    struct reply_slot *slot = old;
    if (!old || cached_reply_at(table, old->line)->lines < lines) {
        uint32_t line = take_lines(table, (uint32_t)lines);
        slot = old ? old : choose_slot(table, hash);
        slot->line = line;
        cached_reply_at(table, line)->lines = (uint16_t)lines;
    }
    slot->tag = reply_tag_of(hash);
    slot->preload_lines = (uint16_t)MIN(lines_for(len), PRELOAD_LINES_MAX);
    struct cached_reply *entry = cached_reply_at(table, slot->line);
    entry->hash = (uint32_t)hash;
    return entry;
}
