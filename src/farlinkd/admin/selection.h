/*
 * Keeps copies of the first records of a listing, in the listing's order, out of any number that
 * are offered in any order. Since they are copies, they outlast the RCU read section in which they
 * were offered. For the main thread.
 *
 * The order is by the link's rank, the owner name, the type and the RDATA.
 */
#pragma once

#include "mdns/cache/set.h"

/* A record with its owner name and link. */
struct listing_item {
    const struct mdns_record *record;
    const uint8_t *owner; /* in wire form, as the link knows it */
    uint8_t owner_len;
    uint32_t link;
    uint64_t rank; /* config_link_rank() of the link */
};

static inline struct dns_name listing_item_owner(const struct listing_item *item)
{
    struct dns_name owner;
    dns_name_set(&owner, item->owner, item->owner_len);
    return owner;
}

/*
 * Makes `item` point to a copy of its record and owner name. The copy has only the fields that
 * readers use. Returns false, and changes nothing, without memory.
 */
bool listing_item_copy(struct listing_item *item);
void listing_item_free(const struct listing_item *copy);

/* Set the two limits, and leave the rest zeroed. */
struct selection {
    size_t count_max;
    size_t bytes_max; /* of the RDATA */

    struct listing_item *items; /* a heap with the last item on top, until it is sorted */
    size_t count;
    size_t capacity;
    size_t bytes;
    size_t sorted;                /* items at the end of the array that are in their final place */
    struct listing_item left_out; /* the first item that did not fit; `record` is NULL if all did */
};

/* Copies `item` if it is among the first so far. Returns false without memory. */
bool selection_offer(struct selection *selection, struct listing_item item);

/*
 * Puts one more item in its place. Returns false once `items` is in order. Nothing may be offered
 * after the first call.
 */
bool selection_sort_one(struct selection *selection);

void selection_free(struct selection *selection);
