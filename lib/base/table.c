#include "base/table.h"

#include <stdlib.h>

#define FIRST_BUCKETS 64

static bool make(struct table *table, size_t size)
{
    *table = (struct table){.buckets = calloc(size, sizeof(struct table_entry *)), .size = size};
    return table->buckets != NULL;
}

bool table_init(struct table *table)
{
    return make(table, FIRST_BUCKETS);
}

static struct table_entry **bucket_of(const struct table *table, uint64_t hash)
{
    return &table->buckets[hash & (table->size - 1)];
}

static void table_link(struct table *table, struct table_entry *entry)
{
    struct table_entry **bucket = bucket_of(table, entry->hash);
    entry->next = *bucket;
    *bucket = entry;
    table->count++;
}

void table_add(struct table *table, struct table_entry *entry)
{
    struct table larger;
    if (table->count >= 2 * table->size && make(&larger, 2 * table->size)) {
        for (size_t i = 0; i < table->size; i++) {
            for (struct table_entry *moved = NULL; (moved = table->buckets[i]);) {
                table->buckets[i] = moved->next;
                table_link(&larger, moved);
            }
        }
        free(table->buckets);
        *table = larger;
    }
    table_link(table, entry);
}

void table_remove(struct table *table, const struct table_entry *entry)
{
    struct table_entry **at = bucket_of(table, entry->hash);
    while (*at != entry)
        at = &(*at)->next;
    *at = entry->next;
    table->count--;
}

void table_free(struct table *table, bool entries)
{
    for (size_t i = 0; entries && table->buckets && i < table->size; i++) {
        for (struct table_entry *entry = NULL; (entry = table->buckets[i]);) {
            table->buckets[i] = entry->next;
            free(entry);
        }
    }
    free(table->buckets);
}
