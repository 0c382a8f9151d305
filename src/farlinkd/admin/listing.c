#include "admin/listing.h"

#include <stdlib.h>

#include "proxy/hiding_rule.h"

#define ENTRIES_MAX         50000
#define ENTRIES_MAX_BY_HTTP 5000
#define BYTES_PER_ENTRY     1024 /* on average; a device can make one 40 times as long */

json_t *listing_open(struct listing *listing, struct call *call)
{
    const char *limit = request_value(&call->request, "limit");
    const char *search = request_value(&call->request, "search");
    uint64_t most = call->by_operator ? ENTRIES_MAX : ENTRIES_MAX_BY_HTTP;
    uint64_t wanted = most;
    if (limit && (!text_to_number(limit, &wanted) || wanted > most))
        return fields_error("the limit must be a number from 0 to %u, not %s", (unsigned)most,
                            limit);
    *listing = (struct listing){.call = call,
                                .search = search && *search ? search : NULL,
                                .limit = wanted,
                                .room = most * BYTES_PER_ENTRY};
    return NULL;
}

bool listing_matches(const struct listing *listing, const char *text)
{
    return !listing->search || strcasestr(text, listing->search);
}

void listing_add(struct listing *listing, struct finding finding)
{
    if (listing->count == listing->capacity) {
        size_t capacity = MAX(2 * listing->capacity, 256);
        struct finding *grown = reallocarray(listing->findings, capacity, sizeof(*grown));
        listing->failed |= !grown;
        if (!grown)
            return;
        listing->findings = grown;
        listing->capacity = capacity;
    }
    listing->findings[listing->count++] = finding;
}

/* By their text, where a length byte would come first. */
static int compare_labels(const uint8_t *a, size_t a_len, const uint8_t *b, size_t b_len)
{
    size_t len = MIN(a_len, b_len);
    int order = len > 1 ? memcmp(a + 1, b + 1, len - 1) : 0;
    return order ? order : (a_len > b_len) - (a_len < b_len);
}

/* Links are listed by port and VLAN, and the local stores come last. */
static uint64_t link_rank(const struct config *config, uint32_t link)
{
    uint64_t port =
        config->proxy.links[link].is_local_store ? CONFIG_PORTS_MAX : config->links[link].port;
    return port << 32 | config_link_key(config, link)->number;
}

static int compare_findings(const void *left, const void *right, void *config)
{
    const struct finding *a = left;
    const struct finding *b = right;
    if (a->link != b->link)
        return link_rank(config, a->link) < link_rank(config, b->link) ? -1 : 1;
    int order = a->owner == b->owner
                    ? a->record->type - b->record->type
                    : compare_labels(a->owner, a->owner_len, b->owner, b->owner_len);
    return order
               ? order
               : compare_labels(a->record->rdata, a->record->len, b->record->rdata, b->record->len);
}

bool listing_has_room(const struct listing *listing, const json_t *entries)
{
    return json_array_size(entries) < listing->limit && listing->room > 0 && !listing->failed;
}

void listing_append(struct listing *listing, json_t *entries, json_t *entry)
{
    size_t len = json_dumpb(entry, NULL, 0, JSON_COMPACT);
    listing->room -= MIN(listing->room, len);
    listing->failed |= json_array_append_new(entries, entry) != 0;
}

json_t *listing_close(struct listing *listing, const char *key, listing_describe_fn *describe)
{
    json_t *entries = json_array();
    if (listing->count > 1)
        qsort_r(listing->findings, listing->count, sizeof(*listing->findings), compare_findings,
                (void *)listing->call->running->config);
    for (size_t i = 0; i < listing->count && listing_has_room(listing, entries); i++)
        listing_append(listing, entries, describe(listing->call, &listing->findings[i]));
    free(listing->findings);
    if (!listing->failed)
        return json_pack("{so sI}", key, entries, "total", (json_int_t)listing->count);
    json_decref(entries);
    return fields_error("out of memory");
}

json_t *describe_record(struct call *call, const struct finding *finding,
                        const struct ip_addr *client)
{
    const struct mdns_record *record = finding->record;
    struct dns_name owner = finding_owner(finding);
    struct view view = view_of(&call->context, finding->link, client, call->now);
    struct hiding_rule verdict = hiding_rule_find(&view, &owner, record);
    if (!policy_admits(&view.settings->policy, client))
        verdict = (struct hiding_rule){"clients", "this client may not see the link"};
    char mac[NET_MAC_TEXT_SIZE];
    return json_pack(
        "{ss so so sI so so ss ss? ss?}", "link",
        config_link_name(call->running->config, finding->link), "name", fields_name(&owner), "type",
        fields_type(record->type), "ttl", (json_int_t)mdns_record_ttl(record, call->now), "data",
        fields_rdata(record->type, record->rdata, record->len), "device",
        fields_address(&record->device.address), "mac", net_mac_format(&record->device.mac, mac),
        "hidden_by", verdict.rule, "why", verdict.why);
}
