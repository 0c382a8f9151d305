#include "base/table.h"

#include <stdlib.h>

#define FIRST_BUCKETS 16

static struct table_entry **bucket_of(struct table *table, uint64_t hash)
{
    return table->buckets ? &table->buckets[hash & table->mask] : &table->only_bucket;
}

static void insert(struct table *table, struct table_entry *entry)
{
    struct table_entry **bucket = bucket_of(table, entry->hash);
    entry->next = *bucket;
    entry->pointed_from = bucket;
    if (entry->next)
        entry->next->pointed_from = &entry->next;
    *bucket = entry;
    table->count++;
}

static void grow(struct table *table)
{
    size_t size = MAX(2 * (table->mask + 1), FIRST_BUCKETS);
    struct table larger = {.buckets = calloc(size, sizeof(struct table_entry *)), .mask = size - 1};
    if (!larger.buckets)
        return;
    for (size_t i = 0; i <= table->mask; i++) {
        struct table_entry **bucket = bucket_of(table, i);
        for (struct table_entry *moved = NULL; (moved = *bucket);) {
            *bucket = moved->next;
            insert(&larger, moved);
        }
    }
    free(table->buckets);
    *table = larger;
}

void table_add(struct table *table, struct table_entry *entry, uint64_t hash)
{
    if (table->count > 2 * table->mask)
        grow(table);
    entry->hash = hash;
    insert(table, entry);
}

void table_remove(struct table *table, const struct table_entry *entry)
{
    *entry->pointed_from = entry->next;
    if (entry->next)
        entry->next->pointed_from = entry->pointed_from;
    table->count--;
}

struct table_entry *table_next(const struct table *table, const struct table_entry *after)
{
    struct table_entry *next = after ? after->next : table->only_bucket;
    size_t bucket = after ? (after->hash & table->mask) + 1 : 0;
    while (!next && table->buckets && bucket <= table->mask)
        next = table->buckets[bucket++];
    return next;
}

void table_free(struct table *table)
{
    free(table->buckets);
    *table = (struct table){0};
}
