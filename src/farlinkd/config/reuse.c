#include "config/reuse.h"

/* A YAML alias can bring one node to several readers, so each node has a chain of these. */
struct kept {
    struct kept *next;
    reuse_reader *reader; /* NULL for the mark that reuse_is_first() leaves */
    uint8_t value[];
};

/* Where the field's value for `reader` is, or belongs. NULL if the field is absent. */
static struct kept **place_of(const struct field *field, reuse_reader *reader)
{
    struct source *source = field->source;
    const yaml_node_t *nodes = source->document.nodes.start;
    if (field_present(field) && !source->kept)
        source->kept =
            field_alloc(field, (size_t)(source->document.nodes.top - nodes), sizeof(struct kept *));
    if (!field_present(field))
        return NULL;
    struct kept **place = &source->kept[field->node - nodes];
    while (*place && (*place)->reader != reader)
        place = &(*place)->next;
    return place;
}

static void remember(const struct field *field, reuse_reader *reader, const void *value,
                     size_t size)
{
    struct kept **place = place_of(field, reader);
    struct kept *kept = place ? field_alloc(field, 1, sizeof(*kept) + size) : NULL;
    if (!kept)
        return;
    kept->reader = reader;
    memcpy(kept->value, value, size);
    *place = kept;
}

void reuse_read(const struct field *field, reuse_reader *reader, void *value, size_t size)
{
    struct kept **place = place_of(field, reader);
    if (!place)
        return;
    if (*place) {
        memcpy(value, (*place)->value, size);
        return;
    }
    size_t marks = field->source->vlan_marks;
    reader(field, value);
    if (field->source->vlan_marks == marks)
        remember(field, reader, value, size);
}

bool reuse_is_first(const struct field *field)
{
    struct kept **place = place_of(field, NULL);
    if (!place || *place)
        return false;
    remember(field, NULL, "", 0);
    return true;
}
