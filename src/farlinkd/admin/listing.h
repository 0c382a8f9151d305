/* A reply that is a list of what the cache holds: found, sorted, and cut to a limit. */
#pragma once

#include "admin/invocation.h"

/* A record, and the name that it has on its link. */
struct listing_item {
    const struct mdns_record *record;
    const uint8_t *owner;
    uint8_t owner_len;
    uint32_t link;
};

struct listing {
    struct invocation *invocation;
    const char *search; /* NULL if anything matches */
    size_t limit;
    size_t bytes_left; /* in bytes */
    struct listing_item *items;
    size_t count;
    size_t capacity;
    bool failed;
};

/* Reads the options "search" and "limit". Returns NULL, or the fault. */
json_t *listing_open(struct listing *listing, struct invocation *invocation);

bool listing_matches(const struct listing *listing, const char *text);
void listing_add(struct listing *listing, struct listing_item item);

bool listing_has_room(const struct listing *listing, const json_t *entries);
void listing_append(struct listing *listing, json_t *entries, json_t *entry);

typedef json_t *listing_describe_fn(struct invocation *invocation, const struct listing_item *item);

/* Ends the listing: {KEY: [...], "total": N}. */
json_t *listing_close(struct listing *listing, const char *key, listing_describe_fn *describe);

static inline struct dns_name listing_item_owner(const struct listing_item *item)
{
    struct dns_name owner;
    dns_name_set(&owner, item->owner, item->owner_len);
    return owner;
}

/* A record as its device sent it, and the rule that hides it from `client`, if any does. */
json_t *describe_record(struct invocation *invocation, const struct listing_item *item,
                        const struct ip_addr *client);
