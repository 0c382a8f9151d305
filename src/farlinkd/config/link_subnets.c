/*
 * Reads a link's `addresses`, `subnets`, `host-number` and `reverse`, and adds its reverse zones.
 * See links.h.
 *
 * `subnets` often comes from an export that the operator does not edit. So a prefix that cannot be
 * used in full draws a warning, where the same trouble in `addresses` is a fault.
 */
#include <stdio.h>
#include <stdlib.h>

#include "config/links.h"

/* An entry of `subnets` that is waiting for its reverse zones. */
struct reverse_claim {
    struct reverse_claim *next;
    struct field at;
    struct ip_prefix subnet;
    uint32_t link;
    uint64_t rank;
};

static void read_own_addresses(const struct link_entry *entry, struct config *config,
                               uint32_t link_id)
{
    struct config_link *link = &config->links[link_id];
    struct field list = link_setting(entry, "addresses");
    struct field reverse = link_setting(entry, "reverse");
    link->addresses = field_addresses(&list, &link->address_count);
    if (!field_flag(&reverse, true))
        return;
    for (size_t i = 0; i < link->address_count && field_ok(&list); i++) {
        /* Every link has the same link-local prefixes, so no link gets their reverse zones. */
        if (ip_is_link_local(&link->addresses[i].addr))
            continue;
        char address[IP_TEXT_SIZE];
        char what[sizeof("the reverse zone of ") + IP_TEXT_SIZE];
        snprintf(what, sizeof(what), "the reverse zone of %s",
                 ip_prefix_format(&link->addresses[i], address));
        struct field item = field_at(&list, i);
        uint32_t owner = 0;
        enum zones_result result =
            zones_add_reverse(&config->proxy.zones, &link->addresses[i], link_id, &owner);
        link_check_zone_result(entry, &item, result, owner, what);
    }
}

/* Reads one entry of `subnets`, and clears its host bits. Returns false if it is left out. */
static bool read_subnet(const struct field *item, struct ip_prefix *subnet)
{
    char buffer[FIELD_TEXT_SIZE];
    const char *text = field_text_in(item, "", buffer);
    if (!ip_prefix_parse(text, subnet) || !strchr(text, '/')) {
        field_fail(item, "\"%s\" is not a prefix with its length, such as 192.0.2.0/24", text);
        return false;
    }
    subnet->addr = ip_prefix_first(subnet);
    if (subnet->len >= 8 && ip_is_unicast(&subnet->addr) && !ip_is_loopback(&subnet->addr))
        return !ip_is_link_local(&subnet->addr);
    field_warn_bounded(item, "%s cannot be the subnet of a link, and is left out", text);
    return false;
}

static bool has_subnet(const struct ip_prefix *list, size_t count, const struct ip_prefix *subnet)
{
    for (size_t i = 0; i < count; i++) {
        if (list[i].len == subnet->len && ip_prefix_contains(subnet, &list[i].addr))
            return true;
    }
    return false;
}

/* Adds `number` to the subnet's first address. Returns false if no host can have the result. */
static bool find_host(const struct ip_prefix *subnet, uint64_t number, struct ip_prefix *host)
{
    *host = *subnet;
    for (size_t i = ip_size(host->addr.family); i > 0; i--, number >>= 8) {
        number += host->addr.bytes[i - 1];
        host->addr.bytes[i - 1] = (uint8_t)number;
    }
    return number == 0 && ip_prefix_contains(subnet, &host->addr) && !field_address_fault(host);
}

/* Gives the link an address in `subnet`, unless one of the first `written` addresses is in it. */
static void add_host(const struct field *item, struct config_link *link, size_t written,
                     const struct ip_prefix *subnet, uint64_t number)
{
    for (size_t i = 0; i < written; i++) {
        if (ip_prefix_contains(subnet, &link->addresses[i].addr))
            return;
    }
    char text[IP_TEXT_SIZE];
    struct ip_prefix host;
    if (!find_host(subnet, number, &host))
        field_warn_bounded(item, "%s is too small for host %ju, so link %s has no address in it",
                           ip_prefix_format(subnet, text), (uintmax_t)number, link->name);
    else if (ip_is_among(&host.addr, link->addresses, link->address_count))
        return;
    else if (link->address_count == CONFIG_ADDRESSES_MAX)
        field_warn_bounded(item,
                           "link %s has %d addresses, which is the most, so it has none in %s",
                           link->name, CONFIG_ADDRESSES_MAX, ip_prefix_format(subnet, text));
    else
        link->addresses[link->address_count++] = host;
}

static void queue_claim(const struct field *item, const struct ip_prefix *subnet, uint32_t link_id)
{
    struct config_source *source = item->source;
    const struct config_link *link = &source->config->links[link_id];
    struct reverse_claim *claim = field_alloc_scratch(item, 1, sizeof(*claim));
    if (!claim)
        return;
    *claim = (struct reverse_claim){source->reverse_claims, *item, *subnet, link_id,
                                    (uint64_t)link->port * NET_VLAN_IDS + link->vlan};
    source->reverse_claims = claim;
}

/* Returns a copy of `count` prefixes with space for `more`, or NULL without memory. */
static struct ip_prefix *extended(const struct field *field, const struct ip_prefix *prefixes,
                                  size_t count, size_t more)
{
    struct ip_prefix *copy = field_alloc(field, count + more, sizeof(*copy));
    return copy ? memcpy(copy, prefixes, count * sizeof(*copy)) : NULL;
}

static void read_subnets(const struct link_entry *entry, struct config_link *link, uint32_t link_id)
{
    struct field list = link_setting(entry, "subnets");
    struct field host = link_setting(entry, "host-number");
    struct field reverse = link_setting(entry, "reverse");
    uint64_t number = field_number(&host, 1, UINT32_MAX, 0);
    size_t count = field_count(&list, SIZE_MAX);
    size_t written = link->address_count;
    list.source->has_strict_braces |= list.node || host.node;
    if (count == 0)
        return;
    link->subnets = extended(&list, link->addresses, written, MIN(count, CONFIG_SUBNETS_MAX));
    link->addresses = extended(&list, link->addresses, written, MIN(count, CONFIG_ADDRESSES_MAX));
    for (size_t i = 0; i < count && field_ok(&list); i++) {
        struct field item = field_at(&list, i);
        struct ip_prefix subnet;
        char text[IP_TEXT_SIZE];
        if (!read_subnet(&item, &subnet) || has_subnet(link->subnets, link->subnet_count, &subnet))
            continue;
        if (link->subnet_count == CONFIG_SUBNETS_MAX) {
            field_warn_bounded(&item,
                               "link %s has %d subnets, which is the most, so %s is left out",
                               link->name, CONFIG_SUBNETS_MAX, ip_prefix_format(&subnet, text));
            continue;
        }
        link->subnets[link->subnet_count++] = subnet;
        if (number > 0)
            add_host(&item, link, written, &subnet, number);
        if (field_flag(&reverse, true))
            queue_claim(&item, &subnet, link_id);
    }
}

void link_read_subnets(const struct link_entry *entry, uint32_t link_id)
{
    struct config *config = entry->mapping.source->config;
    struct config_link *link = &config->links[link_id];
    read_own_addresses(entry, config, link_id);
    link->subnets = link->addresses;
    link->subnet_count = link->address_count;
    read_subnets(entry, link, link_id);
    config->proxy.links[link_id].subnets = link->subnets;
    config->proxy.links[link_id].subnet_count = link->subnet_count;
}

/* Adds the subnet's reverse zones one by one, so that a zone that is taken costs it no other. */
static void add_reverse_zones(const struct reverse_claim *claim)
{
    struct config *config = claim->at.source->config;
    unsigned bits = claim->subnet.addr.family == IP_V4 ? 8 : 4; /* in one label */
    unsigned len = (claim->subnet.len + bits - 1) / bits * bits;
    const char *rival = NULL;
    for (unsigned i = 0; i < 1U << (len - claim->subnet.len); i++) {
        struct ip_prefix part = {claim->subnet.addr, (uint8_t)len};
        part.addr.bytes[(len - 1) / 8] |= (uint8_t)(i << len % 8);
        uint32_t owner = LINK_NONE;
        enum zones_result result =
            zones_add_reverse(&config->proxy.zones, &part, claim->link, &owner);
        if (result == ZONES_NO_MEMORY)
            field_fail_without_memory(&claim->at);
        else if (result == ZONES_TAKEN)
            rival = owner == LINK_NONE ? "the network" : config->links[owner].name;
    }
    char text[IP_TEXT_SIZE];
    if (rival)
        field_warn_bounded(&claim->at,
                           "%s of link %s overlaps a subnet of %s, which gets the reverse names "
                           "that they share",
                           ip_prefix_format(&claim->subnet, text), config->links[claim->link].name,
                           rival);
}

static int compare_claims(const void *left, const void *right)
{
    const struct reverse_claim *a = left;
    const struct reverse_claim *b = right;
    if (a->subnet.len != b->subnet.len)
        return b->subnet.len - a->subnet.len;
    return a->rank == b->rank  ? ip_compare(&a->subnet.addr, &b->subnet.addr)
           : a->rank < b->rank ? -1
                               : 1;
}

void link_add_subnet_zones(const struct field *links)
{
    const struct reverse_claim *first = links->source->reverse_claims;
    size_t count = 0;
    for (const struct reverse_claim *claim = first; claim; claim = claim->next)
        count++;
    struct reverse_claim *sorted =
        count > 0 ? field_alloc_scratch(links, count, sizeof(*sorted)) : NULL;
    if (!sorted)
        return;
    for (size_t i = 0; first; first = first->next)
        sorted[i++] = *first;
    qsort(sorted, count, sizeof(*sorted), compare_claims);
    for (size_t i = 0; i < count && field_ok(links); i++)
        add_reverse_zones(&sorted[i]);
}
