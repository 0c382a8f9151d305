/*
 * The commands `cache`, which lists one link's cached records, and `subscriptions`, which lists the
 * subscribers of DNS Push and LLQ. For the main thread.
 */
#include <stdlib.h>

#include "admin/listing.h"
#include "dns/format.h"
#include "os/thread.h"

struct walk {
    struct listing listing;
    uint32_t link;
};

/* Whether the record's name or data, or its device's IP or MAC address, matches the search. */
static bool matches(const struct listing *listing, const struct listing_item *item)
{
    static char text[DNS_RDATA_TEXT_SIZE(MDNS_RDATA_MAX)];
    const struct mdns_record *record = item->record;
    struct dns_name owner = listing_item_owner(item);
    return listing_matches(listing, dns_name_format(&owner, text)) ||
           listing_matches(listing,
                           dns_rdata_format(record->type, record->rdata, record->len, text)) ||
           listing_matches(listing, ip_format(&record->device.address, text)) ||
           listing_matches(listing, net_mac_format(&record->device.mac, text));
}

static void visit(void *context, uint32_t link, const uint8_t *name, size_t name_len,
                  const struct mdns_set *set)
{
    struct walk *walk = context;
    for (size_t i = 0; link == walk->link && i < set->count; i++) {
        struct listing_item item = {set->entries[i].record, name, (uint8_t)name_len, link};
        if (mdns_record_ttl(item.record, walk->listing.invocation->now) > 0 &&
            matches(&walk->listing, &item))
            listing_add(&walk->listing, item);
    }
}

static json_t *describe(struct invocation *invocation, const struct listing_item *item)
{
    struct ip_addr client = invocation_best_client(invocation, &item->link, 1);
    return describe_record(invocation, item, &client);
}

json_t *command_cache(struct invocation *invocation)
{
    struct walk walk;
    json_t *error = invocation_read_link(invocation, &walk.link);
    if (error || (error = listing_open(&walk.listing, invocation)))
        return error;
    mdns_cache_walk(invocation->context.cache, visit, &walk);
    return listing_close(&walk.listing, "records", describe);
}

json_t *command_subscriptions(struct invocation *invocation)
{
    struct stream *stream = invocation->daemon->stream;
    struct listing listing;
    json_t *error = listing_open(&listing, invocation);
    if (error)
        return error;
    if (threads_stalled(0))
        return fields_error("the thread %s has stalled", threads_stalled(0));
    struct topics_entry *entries = malloc(MAX(listing.limit, 1) * sizeof(*entries));
    if (!entries)
        return fields_error("out of memory");
    size_t count = stream_list_subscriptions(stream, entries, listing.limit);
    json_t *list = json_array();
    for (const struct topics_entry *entry = entries; entry < entries + count; entry++)
        json_array_append_new(
            list,
            json_pack("{so ss so so sI}", "client", fields_address(&entry->client), "protocol",
                      entry->protocol, "name", fields_name(&entry->question.name), "type",
                      fields_type(entry->question.type), "records", (json_int_t)entry->records));
    free(entries);
    uint64_t total = counter_get(&stream_topics(stream)->subscriptions);
    return json_pack("{so sI}", "subscriptions", list, "total",
                     (json_int_t)(count < listing.limit ? count : MAX(total, count)));
}
