/*
 * The chained hash table for data that one thread owns.
 *
 * The table is intrusive: each object embeds a `struct table_entry`, so adding one never fails.
 * The table does not know the keys. A caller hashes its key, visits the objects that have that
 * hash with TABLE_FOR_EACH_MATCH, and compares the keys itself.
 *
 * Tables that workers read without a lock have structures of their own: the mDNS cache, the reply
 * cache, the signatures, and the immutable indexes of zones.
 */
#pragma once

#include "base/util.h"

struct table_entry {
    struct table_entry *next;
    struct table_entry **pointed_from; /* so that removal takes constant time in any chain */
    uint64_t hash;
};

/* Zeroed memory is an empty table. A table that has entries must not be moved. */
struct table {
    struct table_entry **buckets; /* NULL until the table first grows */
    struct table_entry *only_bucket;
    size_t mask; /* the number of buckets, which is a power of two, less 1 */
    size_t count;
};

/* Frees the buckets and leaves an empty table. The objects are the caller's to free. */
void table_free(struct table *table);

/*
 * Adds an entry. If there is no memory for more buckets, the entry is still added, and look-ups get
 * slower.
 */
void table_add(struct table *table, struct table_entry *entry, uint64_t hash);
void table_remove(struct table *table, const struct table_entry *entry);

/*
 * Returns the entry that follows `after`, in no particular order, or NULL at the end. If `after` is
 * NULL, returns the first entry.
 */
struct table_entry *table_next(const struct table *table, const struct table_entry *after);

/* Like table_next(), but visits only the entries that have `hash`. */
static inline struct table_entry *table_next_match(const struct table *table, uint64_t hash,
                                                   const struct table_entry *after)
{
    struct table_entry *entry = after            ? after->next
                                : table->buckets ? table->buckets[hash & table->mask]
                                                 : table->only_bucket;
    while (entry && entry->hash != hash)
        entry = entry->next;
    return entry;
}

static inline void *table_object_of(struct table_entry *entry, size_t offset)
{
    return entry ? (char *)entry - offset : NULL;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): `type` and `object` are used in declarations. */

/*
 * Declares `type *object`, and runs the body for each object that has `hash`. `member` names the
 * embedded entry. After the body adds or removes an object, it must leave the loop.
 */
#define TABLE_FOR_EACH_MATCH(type, object, member, table, hash)                            \
    for (type *object =                                                                    \
             table_object_of(table_next_match(table, hash, NULL), offsetof(type, member)); \
         object; object = table_object_of(table_next_match(table, hash, &object->member),  \
                                          offsetof(type, member)))

/*
 * Like TABLE_FOR_EACH_MATCH, but visits every object. The body may remove and free `object`. It
 * must not remove any other object, or add one.
 */
#define TABLE_FOR_EACH(type, object, member, table)                                       \
    for (type *object = table_object_of(table_next(table, NULL), offsetof(type, member)), \
              *object##_next = NULL;                                                      \
         object && (object##_next = table_object_of(table_next(table, &object->member),   \
                                                    offsetof(type, member)),              \
                   true);                                                                 \
         object = object##_next)

/* NOLINTEND(bugprone-macro-parentheses) */
