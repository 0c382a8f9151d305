/*
 * The commands `cache`, which lists one link's cached records, and `subscriptions`, which lists the
 * subscribers of DNS Push and LLQ. For the main thread.
 */
#include <stdlib.h>

#include "admin/cache_listing.h"
#include "dns/format.h"
#include "os/thread.h"

/* Whether the record's name or data, or its device's IP or MAC address, matches the search. */
static bool matches(const struct listing *listing, const struct listing_item *item)
{
    static char text[DNS_RDATA_TEXT_SIZE(MDNS_RDATA_MAX)];
    const struct mdns_record *record = item->record;
    struct dns_name owner = listing_item_owner(item);
    return !listing->search || listing_matches(listing, dns_name_format(&owner, text)) ||
           listing_matches(listing,
                           dns_rdata_format(record->type, record->rdata, record->len, text)) ||
           listing_matches(listing, ip_format(&record->device.address, text)) ||
           listing_matches(listing, net_mac_format(&record->device.mac, text));
}

static json_t *describe(struct invocation *invocation, const struct listing_item *item)
{
    struct ip_addr client = invocation_best_client(invocation, &item->link, 1);
    return describe_record(invocation, item, &client);
}

json_t *command_cache(struct invocation *invocation)
{
    static const struct cache_listing_ops ops = {"records", NULL, matches, describe};
    struct cache_listing *listing =
        invocation_state(invocation, sizeof(*listing), cache_listing_free);
    if (!listing)
        return NULL;
    if (!listing->ops) {
        json_t *error = invocation_read_link(invocation, &listing->link);
        if (error || (error = listing_open(&listing->listing, invocation)) ||
            !listing->listing.invocation)
            return error;
        listing->ops = &ops;
    }
    return cache_listing_step(listing);
}

struct subscription_listing {
    struct listing listing;
    struct topics_entry *entries; /* the stream thread's copies */
    size_t count;
    size_t total;
    size_t described;
};

static void free_subscriptions(void *state)
{
    struct subscription_listing *subscriptions = state;
    listing_free(&subscriptions->listing);
    free(subscriptions->entries);
}

/* Returns NULL, or an error reply. */
static json_t *copy_subscriptions(struct invocation *invocation,
                                  struct subscription_listing *subscriptions)
{
    struct stream *stream = invocation->daemon->stream;
    json_t *error = listing_open(&subscriptions->listing, invocation);
    size_t limit = subscriptions->listing.limit;
    if (error)
        return error;
    if (threads_stalled(0))
        return fields_error("the thread %s has stalled", threads_stalled(0));
    subscriptions->entries = malloc(MAX(limit, 1) * sizeof(struct topics_entry));
    if (!subscriptions->entries)
        return fields_error("out of memory");
    size_t count = stream_list_subscriptions(stream, subscriptions->entries, limit);
    subscriptions->count = count;
    subscriptions->total =
        count < limit ? count : MAX(counter_get(&stream_topics(stream)->subscriptions), count);
    return NULL;
}

json_t *command_subscriptions(struct invocation *invocation)
{
    struct subscription_listing *subscriptions =
        invocation_state(invocation, sizeof(*subscriptions), free_subscriptions);
    if (!subscriptions || !invocation_may_list(invocation))
        return NULL;
    json_t *error = subscriptions->entries ? NULL : copy_subscriptions(invocation, subscriptions);
    if (error || !subscriptions->entries)
        return error;
    while (subscriptions->described < subscriptions->count &&
           listing_has_room(&subscriptions->listing)) {
        if (invocation_step_is_over(invocation))
            return invocation_pause(invocation);
        const struct topics_entry *entry = &subscriptions->entries[subscriptions->described++];
        listing_append(
            &subscriptions->listing,
            json_pack("{so ss so so sI}", "client", fields_address(&entry->client), "protocol",
                      entry->protocol, "name", fields_name(&entry->question.name), "type",
                      fields_type(entry->question.type), "records", (json_int_t)entry->records));
    }
    return listing_reply(&subscriptions->listing, "subscriptions", subscriptions->total);
}
