/*
 * Lists cached records in steps, for `browse` and `cache`: walks the cache, keeps copies of the
 * records that will be in the reply, sorts them and describes them. No pointer into the cache is
 * kept from one step to the next. For the main thread, as an RCU reader.
 *
 * A listing is not a snapshot. A record that is cached throughout is counted exactly once, and one
 * that comes or goes meanwhile may be missing.
 */
#pragma once

#include "admin/listing.h"
#include "admin/selection.h"

struct cache_listing;

/* What distinguishes one command's listing. */
struct cache_listing_ops {
    const char *key; /* of the entries in the reply */
    /* Whether the listing may include records of this owner name. NULL stands for every name. */
    bool (*wants_name)(const struct cache_listing *listing, const uint8_t *name, size_t len);
    /* Whether the listing includes this record, which has not expired. */
    bool (*wants_record)(const struct listing *listing, const struct listing_item *item);
    /* Returns the reply's entry for a copy of the record. */
    json_t *(*describe)(struct invocation *invocation, const struct listing_item *item);
};

/* Zeroed memory, in which the command opens `listing` and sets `ops` and `link`. */
struct cache_listing {
    struct listing listing;
    const struct cache_listing_ops *ops;
    uint32_t link; /* LINK_NONE for all links */

    struct mdns_cursor cursor;
    bool walk_has_ended;
    size_t total; /* records that were wanted */
    struct selection selection;
    size_t described; /* items of `selection` */
};

/* Takes one step. Returns the reply after the last step, and invocation_pause() before that. */
json_t *cache_listing_step(struct cache_listing *listing);

/* Takes a struct cache_listing, or a struct that starts with one; see invocation_state(). */
void cache_listing_free(void *state);

/*
 * Returns an object with the record as its device sent it, and with the rule that hides the record
 * from `client`, if one does.
 */
json_t *describe_record(struct invocation *invocation, const struct listing_item *item,
                        const struct ip_addr *client);
