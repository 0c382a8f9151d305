#include "admin/listing.h"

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
                                .bytes_left = max_entries * BYTES_PER_ENTRY,
                                .entries = json_array()};
    listing->failed = !listing->entries;
    return NULL;
}

void listing_free(struct listing *listing)
{
    json_decref(listing->entries);
}

bool listing_matches(const struct listing *listing, const char *text)
{
    return !listing->search || strcasestr(text, listing->search);
}

bool listing_has_room(const struct listing *listing)
{
    return json_array_size(listing->entries) < listing->limit && listing->bytes_left > 0 &&
           !listing->failed;
}

void listing_append(struct listing *listing, json_t *entry)
{
    size_t len = json_dumpb(entry, NULL, 0, JSON_COMPACT);
    listing->bytes_left -= MIN(listing->bytes_left, len);
    listing->failed |= json_array_append_new(listing->entries, entry) != 0;
}

json_t *listing_reply(const struct listing *listing, const char *key, size_t total)
{
    return listing->failed
               ? fields_error("out of memory")
               : json_pack("{sO sI}", key, listing->entries, "total", (json_int_t)total);
}
