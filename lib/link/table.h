/*
 * Tables with one item for each link, indexed by link id. They grow as links are added.
 *
 * Each module that keeps something for every link has a `struct link_table`. All tables of a daemon
 * belong to one `struct link_tables`, so that one call makes room for new links everywhere.
 *
 * An item never moves, so it may hold timers and list heads, and other threads may read its
 * counters. One thread at a time opens, grows and closes tables. Other threads may go on using
 * their items meanwhile, and may use a new id once a configuration with that id has reached them.
 */
#pragma once

#include <stdatomic.h>
#include <urcu/list.h>

#include "link/registry.h"

#define LINK_TABLE_CHUNK 64 /* items that are allocated together */

/*
 * Prepares a new item, which starts as zeroed memory. It runs on the thread that grows the tables,
 * so it may touch only the item and what never changes in `context`. False without memory.
 */
typedef bool link_item_init_fn(void *context, uint32_t link, void *item);

/* Zeroed memory is a closed table with no items. */
struct link_table {
    struct cds_list_head in_tables;
    link_item_init_fn *init;
    void *context;
    size_t item_size;
    _Atomic uint32_t size;
    void *chunks[LINK_IDS_MAX / LINK_TABLE_CHUNK];
};

struct link_tables {
    struct cds_list_head all;
    uint32_t size; /* every open table has at least this many items */
};

/* `size` is the number of items that each table gets when it is opened. */
void link_tables_init(struct link_tables *tables, uint32_t size);

/*
 * Gives every table an item for each id below `size`. False without memory; the tables that did
 * grow keep their new items, and the call may be repeated.
 */
bool link_tables_grow(struct link_tables *tables, uint32_t size);

/*
 * Adds `table` to `tables`, with an item of `item_size` bytes for each link. `init` may be NULL.
 * Returns false if there is no memory. The caller must call link_table_close() in either case.
 */
bool link_table_open(struct link_table *table, struct link_tables *tables, size_t item_size,
                     link_item_init_fn *init, void *context);
void link_table_close(struct link_table *table);

/* The number of items. Their ids run from 0. */
static inline uint32_t link_table_size(const struct link_table *table)
{
    return atomic_load_explicit(&table->size, memory_order_acquire);
}

static inline void *link_table_item(const struct link_table *table, uint32_t link, size_t item_size)
{
    return (char *)table->chunks[link / LINK_TABLE_CHUNK] + link % LINK_TABLE_CHUNK * item_size;
}

/* A pointer to the link's item, in a table that was opened with sizeof(type). */
#define LINK_ITEM(table, type, link) ((type *)link_table_item(table, link, sizeof(type)))
