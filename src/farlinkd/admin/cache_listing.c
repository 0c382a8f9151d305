#include "admin/cache_listing.h"

#include "proxy/hiding_rule.h"

#define RECORDS_PER_CHECK 128 /* that the walk visits between two readings of the clock */

/* A reload may remove a link between two steps. */
static bool link_exists(const struct cache_listing *listing, uint32_t link)
{
    return config_link_name(listing->listing.invocation->daemon->config, link) != NULL;
}

static void visit(void *context, uint32_t link, const uint8_t *name, size_t name_len,
                  const struct mdns_set *set, size_t first, size_t end)
{
    struct cache_listing *listing = context;
    const struct invocation *invocation = listing->listing.invocation;
    if ((listing->link != LINK_NONE && link != listing->link) ||
        (listing->ops->wants_name && !listing->ops->wants_name(listing, name, name_len)) ||
        !link_exists(listing, link))
        return;
    struct listing_item item = {.owner = name,
                                .owner_len = (uint8_t)name_len,
                                .link = link,
                                .rank = config_link_rank(invocation->daemon->config, link)};
    for (size_t i = first; i < end; i++) {
        item.record = set->entries[i].record;
        if (mdns_record_ttl(item.record, invocation->now) == 0 ||
            !listing->ops->wants_record(&listing->listing, &item))
            continue;
        listing->total++;
        listing->listing.failed |= !selection_offer(&listing->selection, item);
    }
}

/* Does a few microseconds of the walk, the sort or the descriptions. False if nothing is left. */
static bool advance(struct cache_listing *listing)
{
    struct invocation *invocation = listing->listing.invocation;
    if (!listing->walk_has_ended) {
        listing->walk_has_ended = !mdns_cache_walk_some(invocation->context.cache, &listing->cursor,
                                                        RECORDS_PER_CHECK, visit, listing);
        return true;
    }
    if (selection_sort_one(&listing->selection))
        return true;
    if (listing->described == listing->selection.count || !listing_has_room(&listing->listing))
        return false;
    const struct listing_item *item = &listing->selection.items[listing->described++];
    if (link_exists(listing, item->link))
        listing_append(&listing->listing, listing->ops->describe(invocation, item));
    return true;
}

json_t *cache_listing_step(struct cache_listing *listing)
{
    struct invocation *invocation = listing->listing.invocation;
    if (!invocation_may_list(invocation))
        return NULL;
    if (!listing->walk_has_ended) {
        listing->selection.count_max = listing->listing.limit;
        listing->selection.bytes_max = listing->listing.bytes_left;
    }
    while (!listing->listing.failed && advance(listing)) {
        if (invocation_step_is_over(invocation))
            return invocation_pause(invocation);
    }
    return listing_reply(&listing->listing, listing->ops->key, listing->total);
}

void cache_listing_free(void *state)
{
    struct cache_listing *listing = state;
    selection_free(&listing->selection);
    listing_free(&listing->listing);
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
    return json_pack("{ss so so sI so so ss ss? ss? sb}", "link",
                     config_link_name(invocation->daemon->config, item->link), "name",
                     fields_name(&owner), "type", fields_type(record->type), "ttl",
                     (json_int_t)mdns_record_ttl(record, invocation->now), "data",
                     fields_rdata(record->type, record->rdata, record->len), "device",
                     fields_address(&record->device.address), "mac",
                     net_mac_format(&record->device.mac, mac), "hidden_by", hiding.rule, "why",
                     hiding.why, "bare_name", mdns_record_is_bare(record));
}
