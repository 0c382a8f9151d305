/* A hash table for one thread. Its entries live in the objects that it finds. */
#pragma once

#include "base/util.h"

struct table_entry {
    struct table_entry *next;
    uint64_t hash;
};

struct table {
    struct table_entry **buckets;
    size_t size; /* a power of two */
    size_t count;
};

/* False without memory. */
bool table_init(struct table *table);

/* With `entries`, it also frees each object, which must begin with its entry. */
void table_free(struct table *table, bool entries);

/* The first of a chain, in which other hashes appear too. */
static inline struct table_entry *table_chain(const struct table *table, uint64_t hash)
{
    return table->buckets[hash & (table->size - 1)];
}

/* Without the memory to grow, a table only gets slower. */
void table_add(struct table *table, struct table_entry *entry);
void table_remove(struct table *table, const struct table_entry *entry);
