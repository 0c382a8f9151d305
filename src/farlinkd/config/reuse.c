#include "config/reuse.h"

/*
 * One cached value. A YAML alias can bring one node to several readers, so each node has a list of
 * entries, one for each reader.
 */
struct reuse_entry {
    struct reuse_entry *next;
    reuse_reader *reader; /* NULL for the mark that reuse_is_first() leaves */
    uint8_t value[];
};

/*
 * Returns the pointer to the field's entry for `reader`; that pointer is NULL if there is no entry
 * yet. Returns NULL if the field is absent.
 */
static struct reuse_entry **find_slot(const struct field *field, reuse_reader *reader)
{
    struct config_source *source = field->source;
    const yaml_node_t *nodes = source->document.nodes.start;
    if (field_present(field) && !source->reuse_entries)
        source->reuse_entries = field_alloc_scratch(
            field, (size_t)(source->document.nodes.top - nodes), sizeof(struct reuse_entry *));
    if (!field_present(field))
        return NULL;
    struct reuse_entry **slot = &source->reuse_entries[field->node - nodes];
    while (*slot && (*slot)->reader != reader)
        slot = &(*slot)->next;
    return slot;
}

static void store_entry(const struct field *field, reuse_reader *reader, const void *value,
                        size_t size)
{
    struct reuse_entry **slot = find_slot(field, reader);
    struct reuse_entry *entry = slot ? field_alloc_scratch(field, 1, sizeof(*entry) + size) : NULL;
    if (!entry)
        return;
    entry->reader = reader;
    memcpy(entry->value, value, size);
    *slot = entry;
}

void reuse_read(const struct field *field, reuse_reader *reader, void *value, size_t size)
{
    struct reuse_entry **slot = find_slot(field, reader);
    if (!slot)
        return;
    if (*slot) {
        memcpy(value, (*slot)->value, size);
        return;
    }
    size_t marks = field->source->placeholder_count;
    reader(field, value);
    if (field->source->placeholder_count == marks)
        store_entry(field, reader, value, size);
}

bool reuse_is_first(const struct field *field)
{
    struct reuse_entry **slot = find_slot(field, NULL);
    if (!slot || *slot)
        return false;
    store_entry(field, NULL, "", 0);
    return true;
}
