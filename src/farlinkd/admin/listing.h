/*
 * Builds the replies that are lists, with the options "search" and "limit". For the main thread.
 *
 * A command starts with listing_open(), adds entries with listing_append() over as many steps as it
 * needs, and ends with listing_reply(). admin/cache_listing.h does this for cached records.
 */
#pragma once

#include "admin/invocation.h"

struct listing {
    struct invocation *invocation;
    const char *search; /* NULL if everything matches */
    size_t limit;       /* the most entries in the reply */
    size_t bytes_left;  /* of the limit on the size of the reply's JSON */
    size_t count;       /* of the entries so far */
    char *text;         /* those entries as a JSON array that is not closed yet */
    size_t len;
    size_t capacity;
    bool failed; /* memory ran out */
};

/*
 * Starts a listing from the options "search" and "limit". Returns NULL, or an error reply, in which
 * case there is nothing to free.
 */
json_t *listing_open(struct listing *listing, struct invocation *invocation);

/* Also accepts zeroed memory. */
void listing_free(struct listing *listing);

/* Whether `text` contains the search text, ignoring case. True if there is no search. */
bool listing_matches(const struct listing *listing, const char *text);

/* Whether the listing may take another entry, by both number and size. */
bool listing_has_room(const struct listing *listing);

/* Adds `entry` to the listing, frees it, and counts its size against the limit. */
void listing_append(struct listing *listing, json_t *entry);

/*
 * Returns an error reply if memory ran out, or else {KEY: [...], "total": N}. `total` also counts
 * the entries beyond the limits.
 */
json_t *listing_reply(struct listing *listing, const char *key, size_t total);
