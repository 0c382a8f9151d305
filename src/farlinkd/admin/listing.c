#include "admin/listing.h"

#include <stdlib.h>

#include "proxy/hiding_rule.h"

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

bool listing_matches(const struct listing *listing, const char *text)
{
    return !listing->search || strcasestr(text, listing->search);
}

void listing_add(struct listing *listing, struct listing_item item)
{
    if (listing->count == listing->capacity) {
        size_t capacity = MAX(2 * listing->capacity, 256);
        struct listing_item *grown = reallocarray(listing->items, capacity, sizeof(*grown));
        listing->failed |= !grown;
        if (!grown)
            return;
        listing->items = grown;
        listing->capacity = capacity;
    }
    listing->items[listing->count++] = item;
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

static int compare_items(const void *left, const void *right, void *config)
{
    const struct listing_item *a = left;
    const struct listing_item *b = right;
    if (a->link != b->link)
        return config_link_rank(config, a->link) < config_link_rank(config, b->link) ? -1 : 1;
    int order = a->owner == b->owner
                    ? a->record->type - b->record->type
                    : compare_labels(a->owner, a->owner_len, b->owner, b->owner_len);
    return order
               ? order
               : compare_labels(a->record->rdata, a->record->len, b->record->rdata, b->record->len);
}

bool listing_has_room(const struct listing *listing, const json_t *entries)
{
    return json_array_size(entries) < listing->limit && listing->bytes_left > 0 && !listing->failed;
}

void listing_append(struct listing *listing, json_t *entries, json_t *entry)
{
    size_t len = json_dumpb(entry, NULL, 0, JSON_COMPACT);
    listing->bytes_left -= MIN(listing->bytes_left, len);
    listing->failed |= json_array_append_new(entries, entry) != 0;
}

json_t *listing_close(struct listing *listing, const char *key, listing_describe_fn *describe)
{
    json_t *entries = json_array();
    if (listing->count > 1)
        qsort_r(listing->items, listing->count, sizeof(*listing->items), compare_items,
                (void *)listing->invocation->daemon->config);
    for (size_t i = 0; i < listing->count && listing_has_room(listing, entries); i++)
        listing_append(listing, entries, describe(listing->invocation, &listing->items[i]));
    free(listing->items);
    if (!listing->failed)
        return json_pack("{so sI}", key, entries, "total", (json_int_t)listing->count);
    json_decref(entries);
    return fields_error("out of memory");
}

json_t *describe_record(struct invocation *invocation, const struct listing_item *item,
                        const struct ip_addr *client)
{
    const struct mdns_record *record = item->record;
    struct dns_name owner = listing_item_owner(item);
    struct view view = view_of(&invocation->context, item->link, client, invocation->now);
    struct hiding_rule hiding = hiding_rule_find(&view, &owner, record);
    if (!policy_admits(&view.settings->policy, client))
        hiding = (struct hiding_rule){"clients", "this client may not see the link"};
    char mac[NET_MAC_TEXT_SIZE];
    return json_pack("{ss so so sI so so ss ss? ss?}", "link",
                     config_link_name(invocation->daemon->config, item->link), "name",
                     fields_name(&owner), "type", fields_type(record->type), "ttl",
                     (json_int_t)mdns_record_ttl(record, invocation->now), "data",
                     fields_rdata(record->type, record->rdata, record->len), "device",
                     fields_address(&record->device.address), "mac",
                     net_mac_format(&record->device.mac, mac), "hidden_by", hiding.rule, "why",
                     hiding.why);
}
