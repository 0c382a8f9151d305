#include "config/prefixes.h"

struct prefixes prefixes_read(const struct field *list, size_t max)
{
    size_t count = field_count(list, max);
    struct ip_prefix *all = field_alloc_scratch(list, count, sizeof(*all));
    for (size_t i = 0; i < count && field_ok(list); i++) {
        struct field item = field_at(list, i);
        char buffer[FIELD_TEXT_SIZE];
        const char *text = field_text_in(&item, "", buffer);
        if (!ip_prefix_parse(text, &all[i]))
            field_fail(&item, "\"%s\" is not an address or a prefix, such as 192.0.2.0/24", text);
    }
    return (struct prefixes){all, field_ok(list) ? count : 0};
}

static struct prefix_set make_set(const struct field *field, const struct prefixes *prefixes,
                                  void *(*alloc)(const struct field *, size_t, size_t))
{
    struct prefix_set temporary;
    if (!prefix_set_init(&temporary, prefixes->all, prefixes->count)) {
        field_fail_without_memory(field);
        return (struct prefix_set){0};
    }
    struct prefix_set owned = {.ranges = alloc(field, temporary.count, sizeof(*temporary.ranges))};
    if (owned.ranges) {
        memcpy(owned.ranges, temporary.ranges, temporary.count * sizeof(*temporary.ranges));
        owned.count = temporary.count;
    }
    prefix_set_free(&temporary);
    return owned;
}

struct prefix_set prefixes_to_set(const struct field *field, const struct prefixes *prefixes)
{
    return make_set(field, prefixes, field_alloc);
}

struct prefix_set prefixes_to_link_set(const struct field *field, const struct prefixes *prefixes)
{
    return make_set(field, prefixes, field_alloc_bulk);
}

static const char *const private_ranges[] = {
    "127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "::1/128", "fc00::/7",
};

static size_t append(struct ip_prefix *to, size_t count, const struct ip_prefix *more, size_t added)
{
    if (to && added > 0)
        memcpy(to + count, more, added * sizeof(*more));
    return count + added;
}

/*
 * Returns the number of prefixes in the default allow list, and copies them to `to` unless that is
 * NULL. The private ranges come first, and then the configured subnets.
 */
static size_t default_allow(const struct config *config, struct ip_prefix *to)
{
    size_t count = 0;
    for (size_t i = 0; i < ARRAY_LEN(private_ranges); i++) {
        struct ip_prefix range;
        ip_prefix_parse(private_ranges[i], &range);
        count = append(to, count, &range, 1);
    }
    for (size_t i = 0; i < config->port_count; i++) {
        const struct config_service *service = &config->ports[i].service;
        count = append(to, count, service->addresses, service->address_count);
    }
    for (size_t i = 0; i < config->link_count; i++) {
        const struct config_link *link = &config->links[config->link_order[i]];
        count = append(to, count, link->subnets, link->subnet_count);
    }
    return count;
}

struct prefix_set prefixes_read_allowed(const struct field *list)
{
    const struct config *config = list->source->config;
    struct prefixes prefixes = prefixes_read(list, ALLOW_MAX);
    if (!list->node) {
        prefixes.all =
            field_alloc_scratch(list, default_allow(config, NULL), sizeof(*prefixes.all));
        prefixes.count = default_allow(config, prefixes.all);
    } else if (prefixes.count == 0) {
        field_fail(list, "is empty, which would refuse everyone; leave it out for the default");
    }
    return field_ok(list) ? prefixes_to_set(list, &prefixes) : (struct prefix_set){0};
}

void prefixes_find_broadcasts(const struct field *server, struct broadcasts *found)
{
    const struct config *config = server->source->config;
    size_t count = field_ok(server) ? default_allow(config, NULL) : 0;
    struct prefixes addresses = {
        count > 0 ? field_alloc_scratch(server, count, sizeof(*addresses.all)) : NULL, 0};
    if (!addresses.all)
        return;
    default_allow(config, addresses.all);
    for (size_t i = ARRAY_LEN(private_ranges); i < count; i++) {
        struct ip_prefix subnet = addresses.all[i];
        /* A /31 (RFC 3021) or a /32 has no broadcast address. */
        if (subnet.addr.family != IP_V4 || subnet.len >= 31)
            continue;
        for (; subnet.len < 32; subnet.len++)
            subnet.addr.bytes[subnet.len / 8] |= (uint8_t)(0x80 >> subnet.len % 8);
        found->last_bytes[subnet.addr.bytes[3]] = true;
        addresses.all[addresses.count++] = subnet;
    }
    if (addresses.count > 0)
        found->all = prefixes_to_set(server, &addresses);
}
