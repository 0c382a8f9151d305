#include "admin/selection.h"

#include <stdlib.h>

bool listing_item_copy(struct listing_item *item)
{
    const struct mdns_record *record = item->record;
    struct mdns_record *copy = calloc(1, sizeof(*copy) + record->len + item->owner_len);
    if (!copy)
        return false;
    copy->device = record->device;
    copy->type = record->type;
    copy->len = record->len;
    copy->ttl = record->ttl;
    copy->is_bare = mdns_record_is_bare(record);
    counter_set(&copy->expires, counter_get(&record->expires));
    memcpy(copy->rdata, record->rdata, record->len);
    item->owner = memcpy(copy->rdata + copy->len, item->owner, item->owner_len);
    item->record = copy;
    return true;
}

void listing_item_free(const struct listing_item *copy)
{
    free((void *)copy->record);
}

/*
 * Compares two names, or two RDATA. Skips the first byte, which in a name is a label's length, so
 * that names sort by their text.
 */
static int compare_labels(const uint8_t *a, size_t a_len, const uint8_t *b, size_t b_len)
{
    size_t len = MIN(a_len, b_len);
    int order = len > 1 ? memcmp(a + 1, b + 1, len - 1) : 0;
    return order ? order : (a_len > b_len) - (a_len < b_len);
}

static bool precedes(const struct listing_item *a, const struct listing_item *b)
{
    if (a->rank != b->rank)
        return a->rank < b->rank;
    int order = compare_labels(a->owner, a->owner_len, b->owner, b->owner_len);
    if (order == 0)
        order = a->record->type - b->record->type;
    if (order == 0)
        order = compare_labels(a->record->rdata, a->record->len, b->record->rdata, b->record->len);
    return order < 0;
}

/* Moves the top of the heap of `count` items to its end. The others are a heap again. */
static void move_top_to_end(struct listing_item *items, size_t count)
{
    struct listing_item moved = items[--count];
    size_t at = 0;
    items[count] = items[0];
    for (size_t child = 1; child < count; at = child, child = 2 * at + 1) {
        child += child + 1 < count && precedes(&items[child], &items[child + 1]);
        if (!precedes(&moved, &items[child]))
            break;
        items[at] = items[child];
    }
    items[at] = moved;
}

static bool make_room(struct selection *selection)
{
    if (selection->count < selection->capacity)
        return true;
    size_t capacity = MAX(2 * selection->capacity, 256);
    struct listing_item *grown = reallocarray(selection->items, capacity, sizeof(*grown));
    if (!grown)
        return false;
    selection->items = grown;
    selection->capacity = capacity;
    return true;
}

bool selection_offer(struct selection *selection, struct listing_item item)
{
    if (selection->left_out.record && !precedes(&item, &selection->left_out))
        return true;
    if (!make_room(selection) || !listing_item_copy(&item))
        return false;
    struct listing_item *items = selection->items;
    size_t at = selection->count++;
    for (; at > 0 && precedes(&items[(at - 1) / 2], &item); at = (at - 1) / 2)
        items[at] = items[(at - 1) / 2];
    items[at] = item;
    selection->bytes += item.record->len;
    while (selection->count > selection->count_max || selection->bytes > selection->bytes_max) {
        move_top_to_end(items, selection->count--);
        listing_item_free(&selection->left_out);
        selection->left_out = items[selection->count];
        selection->bytes -= selection->left_out.record->len;
    }
    return true;
}

bool selection_sort_one(struct selection *selection)
{
    if (selection->sorted == selection->count)
        return false;
    move_top_to_end(selection->items, selection->count - selection->sorted++);
    return true;
}

void selection_free(struct selection *selection)
{
    for (size_t i = 0; i < selection->count; i++)
        listing_item_free(&selection->items[i]);
    listing_item_free(&selection->left_out);
    free(selection->items);
}
