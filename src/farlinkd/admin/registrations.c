/*
 * The command `registrations`: lists the hosts that have registered by SRP, or removes one. For the
 * main thread.
 */
#include <stdlib.h>

#include "admin/listing.h"
#include "mdns/names.h"
#include "os/thread.h"
#include "proxy/translate.h"

/* Returns a name that ends in "local" as a string, without that last label. */
static json_t *short_name(const uint8_t *wire, size_t len)
{
    struct dns_name name;
    dns_name_set(&name, wire, len - mdns_local.len + 1);
    name.wire[name.len - 1] = 0;
    return fields_name(&name);
}

/* Returns a host's or service's name, with the seconds left of its two leases, rounded up. */
static json_t *describe_name(const struct srp_name *name, msec_t now)
{
    json_t *entry = json_pack("{so}", "name", short_name(name->bytes, name->name_len));
    fields_add(entry, "lease", (uint64_t)MAX(name->lease_end - (int64_t)now + 999, 0) / 1000);
    fields_add(entry, "key_lease", (uint64_t)MAX(name->key_end - (int64_t)now + 999, 0) / 1000);
    return entry;
}

static json_t *list_records(const struct srp_name *name, uint16_t type, uint16_t other_type)
{
    json_t *list = json_array();
    struct srp_record record;
    for (struct reader in = srp_records(name); srp_next_record(&in, &record);) {
        if (record.type == type || record.type == other_type)
            json_array_append_new(list, type == DNS_PTR
                                            ? short_name(record.rdata, record.len)
                                            : fields_rdata(record.type, record.rdata, record.len));
    }
    return list;
}

static json_t *describe_service(const struct srp_name *name, msec_t now)
{
    json_t *service = describe_name(name, now);
    json_t *port = json_null();
    struct srp_record record;
    for (struct reader in = srp_records(name); srp_next_record(&in, &record);)
        port = record.type == DNS_SRV ? json_integer(load_u16(record.rdata + 4)) : port;
    json_object_update_new(service, json_pack("{so so so}", "port", port, "lists",
                                              list_records(name, DNS_PTR, DNS_PTR), "txt",
                                              list_records(name, DNS_TXT, DNS_TXT)));
    return service;
}

static json_t *describe(const struct invocation *invocation, const struct srp_host *host)
{
    const struct config *config = invocation->daemon->config;
    const struct srp_advertised_links *reach = &config->srp.reach;
    json_t *entry = describe_name(host->names[0], invocation->now);
    json_t *services = json_array();
    for (size_t i = 1; i < host->count; i++)
        json_array_append_new(services, describe_service(host->names[i], invocation->now));
    json_object_update_new(
        entry,
        json_pack("{so so ss? so si so so}", "zone",
                  fields_name(&config->proxy.links[srp_store_of(reach, host->origin)].zone),
                  "source", fields_address(&host->source), "link",
                  host->origin < reach->link_count ? config->links[reach->links[host->origin]].name
                                                   : NULL,
                  "key",
                  json_sprintf("%08x", tsr_checksum(host->key + DNSSEC_KEY_HEAD_LEN,
                                                    host->key_len - (size_t)DNSSEC_KEY_HEAD_LEN)),
                  "algorithm", host->key[3], "addresses",
                  list_records(host->names[0], DNS_A, DNS_AAAA), "services", services));
    return entry;
}

/* Whether `host` matches the search and, unless `only` is empty, has the name `only`. */
static bool matches(const struct listing *listing, const struct srp_host *host,
                    const struct dns_name *only)
{
    char text[DNS_NAME_TEXT_SIZE];
    if (only->len > 0 && srp_host_find(host, only) != host->names[0])
        return false;
    bool found = listing_matches(listing, ip_format(&host->source, text));
    for (size_t i = 0; !found && i < host->count; i++) {
        struct dns_name name = srp_name_of(host->names[i]);
        found = listing_matches(listing, dns_name_format(&name, text));
    }
    return found;
}

static int compare_hosts(const void *left, const void *right)
{
    const struct srp_name *a = (*(struct srp_host *const *)left)->names[0];
    const struct srp_name *b = (*(struct srp_host *const *)right)->names[0];
    return memcmp(a->bytes + 1, b->bytes + 1, MIN(a->name_len, b->name_len) - 1U);
}

struct host_listing {
    struct listing listing;
    struct srp_host **hosts; /* copies of those that match, in order */
    size_t count;
    size_t described;
};

static void free_hosts(void *state)
{
    struct host_listing *listing = state;
    for (size_t i = 0; i < listing->count; i++)
        srp_host_free(listing->hosts[i]);
    free(listing->hosts);
    listing_free(&listing->listing);
}

/* Returns NULL, or an error reply. */
static json_t *copy_hosts(struct invocation *invocation, struct host_listing *listing,
                          const struct dns_name *only)
{
    json_t *error = listing_open(&listing->listing, invocation);
    struct srp_host **hosts =
        error ? NULL : control_copy_registrations(invocation->daemon->control);
    if (!hosts)
        return error ? error : fields_error("out of memory");
    for (size_t i = 0; hosts[i]; i++) {
        if (matches(&listing->listing, hosts[i], only))
            hosts[listing->count++] = hosts[i];
        else
            srp_host_free(hosts[i]);
    }
    qsort(hosts, listing->count, sizeof(struct srp_host *), compare_hosts);
    listing->hosts = hosts;
    return NULL;
}

static json_t *list_hosts(struct invocation *invocation, const struct dns_name *only)
{
    struct host_listing *listing = invocation_state(invocation, sizeof(*listing), free_hosts);
    if (!listing || !invocation_may_list(invocation))
        return NULL;
    json_t *error = listing->hosts ? NULL : copy_hosts(invocation, listing, only);
    if (!listing->hosts)
        return error;
    while (listing->described < listing->count && listing_has_room(&listing->listing)) {
        if (invocation_step_is_over(invocation))
            return invocation_pause(invocation);
        listing_append(&listing->listing,
                       describe(invocation, listing->hosts[listing->described++]));
    }
    return listing_reply(&listing->listing, "registrations", listing->count);
}

/*
 * Converts the operator's text to the host's name under "local". The text may be the bare name, or
 * end in "local" or in any of the registrar's zones. Returns false if it is not a valid name.
 */
static bool read_host(const struct config *config, const char *text, struct dns_name *host)
{
    if (dns_name_parse(text, host))
        return false;
    int at = MAX(dns_name_find_suffix(host, &mdns_local),
                 dns_name_find_suffix(host, &translate_union_zone));
    for (uint32_t i = 0; at < 0 && i <= config->srp.reach.link_count; i++)
        at = dns_name_find_suffix(host,
                                  &config->proxy.links[srp_store_of(&config->srp.reach, i)].zone);
    return dns_name_join(host, host, at < 0 ? host->len - 1U : (size_t)at, &mdns_local);
}

json_t *command_registrations(struct invocation *invocation)
{
    const char *text = request_value(&invocation->request, "host");
    struct dns_name host = {0};
    if (!invocation->daemon->config->srp.enabled)
        return fields_error("the registrar is off; the file has no `srp` section");
    if (threads_stalled(0))
        return fields_error("the thread %s has stalled", threads_stalled(0));
    if (text && !read_host(invocation->daemon->config, text, &host))
        return fields_error("%s is not a host's name", text);
    if (!request_value(&invocation->request, "remove"))
        return list_hosts(invocation, &host);
    if (!invocation->by_operator || !text)
        return fields_error("remove needs a host, and works only on the stats socket");
    enum srp_outcome outcome = invocation_unregister(invocation, &host);
    if (outcome == SRP_not_our_zone)
        return fields_error("no host is registered as %s", text);
    return outcome == SRP_accepted
               ? json_pack("{so}", "removed", short_name(host.wire, host.len))
               : fields_error("%s", srp_update_fault(&(struct srp_update){0}, outcome));
}
