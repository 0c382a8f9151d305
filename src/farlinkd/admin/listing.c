#include "admin/listing.h"

#include <stdio.h>
#include <stdlib.h>

#define ENTRIES_MAX         50000
#define ENTRIES_MAX_BY_HTTP 5000
/*
 * A reply may take this many bytes for each of the most entries allowed. Size needs its own limit,
 * because a device can make an entry 40 times as long.
 */
#define BYTES_PER_ENTRY 1024

json_t *listing_open(struct listing *listing, struct invocation *invocation)
{
    const char *limit = request_value(&invocation->request, "limit");
    const char *search = request_value(&invocation->request, "search");
    uint64_t max_entries = invocation->by_operator ? ENTRIES_MAX : ENTRIES_MAX_BY_HTTP;
    uint64_t requested = max_entries;
    if (limit && (!text_to_number(limit, &requested) || requested > max_entries))
        return fields_error("the limit must be a number from 0 to %u, not %s",
                            (unsigned)max_entries, limit);
    *listing = (struct listing){.invocation = invocation,
                                .search = search && *search ? search : NULL,
                                .limit = requested,
                                .bytes_left = max_entries * BYTES_PER_ENTRY};
    return NULL;
}

void listing_free(struct listing *listing)
{
    free(listing->text);
}

bool listing_matches(const struct listing *listing, const char *text)
{
    return !listing->search || strcasestr(text, listing->search);
}

bool listing_has_room(const struct listing *listing)
{
    return listing->count < listing->limit && listing->bytes_left > 0 && !listing->failed;
}

static int add_text(const char *text, size_t len, void *context)
{
    struct listing *listing = context;
    if (listing->len + len > listing->capacity) {
        size_t capacity = 2 * (listing->len + len);
        char *grown = realloc(listing->text, capacity);
        listing->failed |= !grown;
        if (!grown)
            return -1;
        listing->text = grown;
        listing->capacity = capacity;
    }
    memcpy(listing->text + listing->len, text, len);
    listing->len += len;
    return 0;
}

void listing_append(struct listing *listing, json_t *entry)
{
    add_text(listing->count++ == 0 ? "[" : ",", 1, listing);
    size_t start = listing->len;
    if (json_dump_callback(entry, add_text, listing, FIELDS_FORMAT) != 0)
        listing->failed = true;
    listing->bytes_left -= MIN(listing->bytes_left, listing->len - start);
    json_decref(entry);
}

json_t *listing_reply(struct listing *listing, const char *key, size_t total)
{
    char marked[32];
    snprintf(marked, sizeof(marked), "%c%s", FIELDS_ENCODED, key);
    if (listing->count == 0)
        add_text("[", 1, listing);
    add_text("]", 1, listing);
    return listing->failed
               ? fields_error("out of memory")
               : json_pack("{so sI}", marked, json_stringn_nocheck(listing->text, listing->len),
                           "total", (json_int_t)total);
}
