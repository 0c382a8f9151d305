#include "link/table.h"

#include <stdlib.h>

/* A chunk shares no cache line with other memory, since a worker may write to its items. */
static void *chunk_new(size_t item_size)
{
    _Static_assert(LINK_TABLE_CHUNK % CACHE_LINE == 0, "a chunk is whole cache lines");
    void *chunk = aligned_alloc(CACHE_LINE, LINK_TABLE_CHUNK * item_size);
    return chunk ? memset(chunk, 0, LINK_TABLE_CHUNK * item_size) : NULL;
}

static bool grow(struct link_table *table, uint32_t size)
{
    for (uint32_t link = link_table_size(table); link < size; link++) {
        void **chunk = &table->chunks[link / LINK_TABLE_CHUNK];
        if (!*chunk && !(*chunk = chunk_new(table->item_size)))
            return false;
        if (table->init &&
            !table->init(table->context, link, link_table_item(table, link, table->item_size)))
            return false;
        atomic_store_explicit(&table->size, link + 1, memory_order_release);
    }
    return true;
}

void link_tables_init(struct link_tables *tables, uint32_t size)
{
    CDS_INIT_LIST_HEAD(&tables->all);
    tables->size = size;
}

bool link_tables_grow(struct link_tables *tables, uint32_t size)
{
    struct link_table *table = NULL;
    cds_list_for_each_entry(table, &tables->all, in_tables) {
        if (!grow(table, size))
            return false;
    }
    tables->size = MAX(tables->size, size);
    return true;
}

bool link_table_open(struct link_table *table, struct link_tables *tables, size_t item_size,
                     link_item_init_fn *init, void *context)
{
    *table = (struct link_table){.init = init, .context = context, .item_size = item_size};
    cds_list_add_tail(&table->in_tables, &tables->all);
    return grow(table, tables->size);
}

void link_table_close(struct link_table *table)
{
    if (table->in_tables.next)
        cds_list_del(&table->in_tables);
    for (size_t i = 0; i < ARRAY_LEN(table->chunks); i++)
        free(table->chunks[i]);
    memset(table, 0, sizeof(*table));
}
