/*
 * Builds the replies that are lists, with the options "search" and "limit". For the main thread.
 *
 * Every such command starts with listing_open(). A command that lists cached records then collects
 * them with listing_add(), and listing_close() sorts them and builds the reply. Other commands can
 * build their own array with listing_has_room() and listing_append().
 */
#pragma once

#include "admin/invocation.h"

/* A cached record with its owner name and link. The pointers last for one run of a command. */
struct listing_item {
    const struct mdns_record *record;
    const uint8_t *owner; /* in wire form, as the link knows it */
    uint8_t owner_len;
    uint32_t link;
};

struct listing {
    struct invocation *invocation;
    const char *search; /* NULL if everything matches */
    size_t limit;       /* the most entries in the reply */
    size_t bytes_left;  /* of the limit on the size of the reply's JSON */
    struct listing_item *items;
    size_t count;
    size_t capacity;
    bool failed; /* memory ran out */
};

/* Starts a listing from the options "search" and "limit". Returns NULL, or an error reply. */
json_t *listing_open(struct listing *listing, struct invocation *invocation);

/* Whether `text` contains the search text, ignoring case. True if there is no search. */
bool listing_matches(const struct listing *listing, const char *text);

/* Collects a record for listing_close(). */
void listing_add(struct listing *listing, struct listing_item item);

/* Whether the array `entries` may take another entry, by both number and size. */
bool listing_has_room(const struct listing *listing, const json_t *entries);

/* Moves `entry` into the array `entries`, and counts its size against the limit. */
void listing_append(struct listing *listing, json_t *entries, json_t *entry);

/* Returns the reply's entry for one item. */
typedef json_t *listing_describe_fn(struct invocation *invocation, const struct listing_item *item);

/*
 * Sorts the items by link, owner name, type and data, and frees them. Returns an error reply if
 * memory ran out, or else {KEY: [...], "total": N}, where N also counts items beyond the limit.
 */
json_t *listing_close(struct listing *listing, const char *key, listing_describe_fn *describe);

static inline struct dns_name listing_item_owner(const struct listing_item *item)
{
    struct dns_name owner;
    dns_name_set(&owner, item->owner, item->owner_len);
    return owner;
}

/*
 * Returns an object with the record as its device sent it, and with the rule that hides the record
 * from `client`, if one does.
 */
json_t *describe_record(struct invocation *invocation, const struct listing_item *item,
                        const struct ip_addr *client);
