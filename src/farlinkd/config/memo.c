#include "config/memo.h"

/* A YAML alias can bring one node to several readers, so each node has a chain of these. */
struct memo {
    struct memo *next;
    memo_reader *reader; /* NULL for the mark that memo_is_first() leaves */
    uint8_t value[];
};

/* Where the field's memo for `reader` is, or belongs. NULL if the field is absent. */
static struct memo **place_of(const struct field *field, memo_reader *reader)
{
    struct source *source = field->source;
    const yaml_node_t *nodes = source->document.nodes.start;
    if (field_present(field) && !source->memos)
        source->memos =
            field_alloc(field, (size_t)(source->document.nodes.top - nodes), sizeof(struct memo *));
    if (!field_present(field))
        return NULL;
    struct memo **place = &source->memos[field->node - nodes];
    while (*place && (*place)->reader != reader)
        place = &(*place)->next;
    return place;
}

static void remember(const struct field *field, memo_reader *reader, const void *value, size_t size)
{
    struct memo **place = place_of(field, reader);
    struct memo *memo = place ? field_alloc(field, 1, sizeof(*memo) + size) : NULL;
    if (!memo)
        return;
    memo->reader = reader;
    memcpy(memo->value, value, size);
    *place = memo;
}

void memo_read(const struct field *field, memo_reader *reader, void *value, size_t size)
{
    struct memo **place = place_of(field, reader);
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

bool memo_is_first(const struct field *field)
{
    struct memo **place = place_of(field, NULL);
    if (!place || *place)
        return false;
    remember(field, NULL, "", 0);
    return true;
}
