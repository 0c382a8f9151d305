/*
 * Reads the `network` section, and generates the names of the node and its links. See sections.h
 * and links.h.
 */
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "config/duration.h"
#include "config/links.h"
#include "config/sections.h"
#include "dns/types.h"
#include "mdns/names.h"

#define LEASE     10
#define QUIET     SECONDS(24 * 3600)
#define ZONES_MAX 256

static void read_address(const struct field *field, struct ip_addr *addr)
{
    const char *text = field_text(field, NULL);
    if (text && (!ip_parse(text, addr) || !ip_is_unicast(addr)))
        field_fail(field, "\"%s\" is not a host's address", text);
}

/*
 * Returns the service address whose subnet contains the address in `host`, or the unspecified
 * address. Only packets from a service address leave through a port, so a connection to such a host
 * must be bound to that address.
 */
static struct ip_addr service_address_for_host(const struct config *config, const char *host)
{
    char text[IP_TEXT_SIZE];
    struct ip_addr addr;
    bool is_bracketed = *host == '[';
    snprintf(text, sizeof(text), "%.*s",
             (int)strcspn(host + is_bracketed, is_bracketed ? "]" : ":/"), host + is_bracketed);
    for (size_t port = 0; ip_parse(text, &addr) && port < config->port_count; port++) {
        const struct config_service *service = &config->ports[port].service;
        for (size_t i = 0; i < service->address_count; i++) {
            if (ip_prefix_contains(&service->addresses[i], &addr))
                return service->addresses[i].addr;
        }
    }
    return (struct ip_addr){0};
}

static void read_endpoints(const struct field *list, const struct field *source,
                           struct etcd_settings *etcd, bool has_tls)
{
    etcd->endpoint_count = field_count(list, ETCD_ENDPOINTS_MAX);
    for (size_t i = 0; i < etcd->endpoint_count; i++) {
        struct field item = field_at(list, i);
        const char *url = etcd->endpoints[i] = field_text(&item, "");
        bool is_secure = strncmp(url, "https://", strlen("https://")) == 0;
        bool is_plain = strncmp(url, "http://", strlen("http://")) == 0;
        const char *host = is_secure || is_plain ? strstr(url, "//") + 2 : "";
        size_t len = strcspn(host, "/@?# ");
        etcd->sources[i] = service_address_for_host(list->source->config, host);
        read_address(source, &etcd->sources[i]);
        if (len == 0 || (host[len] && strcmp(host + len, "/") != 0))
            field_fail(&item, "\"%s\" is not a URL such as https://192.0.2.2:2379", url);
        else if (has_tls && is_plain)
            field_fail(&item, "network.tls is set, so this must begin with https://");
    }
}

static void read_etcd(const struct field *map, struct etcd_settings *etcd)
{
    static const struct duration_range lease_range = {SECONDS(2), SECONDS(300), SECONDS(1),
                                                      "from 2s to 5m, in whole seconds"};
    struct field endpoints = field_get(map, "etcd");
    struct field source = field_get(map, "source");
    struct field prefix = field_get(map, "prefix");
    struct field lease = field_get(map, "lease");
    struct field tls = field_get(map, "tls");
    field_check_keys(&tls, "ca certificate key");
    struct field ca = field_get(&tls, "ca");
    struct field certificate = field_get(&tls, "certificate");
    struct field key = field_get(&tls, "key");
    etcd->ca = field_path(&ca);
    etcd->certificate = field_path(&certificate);
    etcd->key = field_path(&key);
    if (!etcd->certificate != !etcd->key)
        field_fail(etcd->key ? &certificate : &key, "is needed too");
    read_endpoints(&endpoints, &source, etcd, etcd->ca || etcd->key);
    etcd->prefix = field_text(&prefix, "farlink/");
    if (strlen(etcd->prefix) > ETCD_PREFIX_MAX || etcd->prefix[strlen(etcd->prefix) - 1] != '/')
        field_fail(&prefix, "must end in /, and have at most %d bytes", ETCD_PREFIX_MAX);
    etcd->lease = (unsigned)(field_duration(&lease, &lease_range, SECONDS(LEASE)) / SECONDS(1));
}

static const char *default_name(const struct field *field)
{
    char *host = field_alloc(field, HOST_NAME_MAX + 1, 1);
    if (host && gethostname(host, HOST_NAME_MAX) == 0)
        host[MIN(strcspn(host, "."), DNS_LABEL_MAX)] = '\0';
    return host && *host ? host : "node";
}

static void add_zone(const struct field *field, const struct dns_name *apex)
{
    if (zones_add_group(&field->source->config->proxy.zones, apex, ZONE_DOMAIN, &(uint32_t){0},
                        &(uint32_t){0}) != ZONES_ADDED)
        field_fail_without_memory(field);
}

static void read_names(const struct field *map, struct config *config)
{
    static const struct dns_name home = DNS_NAME_LITERAL("\004home\004arpa");
    const struct node_state *node_state = map->source->node_state;
    struct config_network *network = &config->network;
    struct field domain = field_get(map, "domain");
    struct field name = field_get(map, "node-name");
    if (field_zone(&domain, &network->domain) && network->domain.len > NODE_DOMAIN_MAX)
        field_fail(&domain, "has more than %d bytes", NODE_DOMAIN_MAX);
    network->name = field_label(&name, default_name(&name));
    network->name_given = field_present(&name);
    if (strchr(network->name, '.'))
        field_fail(&name, "is one label, so it can have no dot");
    if (!field_ok(map))
        return;
    network->id = node_state ? node_state->id : 0;
    network->suffix = node_state ? name_suffix_for(node_state->node, network->name) : 1;
    config->proxy.domain = node_state && node_state->domain.len > 0 ? node_state->domain
                           : network->domain.len > 0                ? network->domain
                                                                    : home;
    network->node = directory_make_name(network->name, network->suffix, &config->proxy.domain);
    add_zone(&domain, &config->proxy.domain);
    add_zone(&name, &network->node);
}

static void read_reverse_zones(const struct field *list)
{
    size_t count = field_count(list, ZONES_MAX);
    for (size_t i = 0; i < count; i++) {
        struct field item = field_at(list, i);
        struct dns_name apex;
        if (!field_name(&item, &apex))
            return;
        if (dns_name_find_suffix(&apex, &reverse_roots[IP_V4]) <= 0 &&
            dns_name_find_suffix(&apex, &reverse_roots[IP_V6]) <= 0)
            field_fail(&item, "is not a reverse zone, such as 10.in-addr.arpa");
        add_zone(&item, &apex);
    }
}

static void read_other_zones(const struct field *list, struct config_network *network)
{
    static const char *const bits[] = {"search", "b", "lb"};
    network->zone_count = field_count(list, ZONES_MAX);
    network->zones = field_alloc(list, network->zone_count, sizeof(*network->zones));
    for (size_t i = 0; i < network->zone_count && field_ok(list); i++) {
        struct config_zone *zone = &network->zones[i];
        struct field map = field_at(list, i);
        field_check_keys(&map, "zone address search b lb");
        struct field name = field_get(&map, "zone");
        struct field address = field_get(&map, "address");
        field_require(&name);
        read_address(&address, &zone->server);
        for (unsigned bit = 0; bit < ARRAY_LEN(bits); bit++) {
            struct field flag = field_get(&map, bits[bit]);
            zone->bits |= (unsigned)field_flag(&flag, false) << bit;
        }
        (zone->bits ? field_zone : field_name)(&name, &zone->name);
        if (zone->name.len == 1)
            field_fail(&name, "cannot be the root");
    }
}

void config_read_network(const struct field *map)
{
    static const struct duration_range interval_range = {0, SECONDS(365 * 86400), SECONDS(1),
                                                         "from 0 to 8760h, in whole seconds"};
    struct config *config = map->source->config;
    struct config_network *network = &config->network;
    field_check_keys(map,
                     "enabled etcd source tls prefix lease domain node-name precedence naming "
                     "addresses zones reverse-zones lb quiet probe learn-prefixes publish-name");
    struct field enabled = field_get(map, "enabled");
    network->enabled = field_flag(&enabled, map->node != NULL);
    if (!network->enabled)
        return;
    struct field precedence = field_get(map, "precedence");
    struct field naming = field_get(map, "naming");
    struct field lb = field_get(map, "lb");
    struct field quiet = field_get(map, "quiet");
    struct field probe = field_get(map, "probe");
    struct field learns = field_get(map, "learn-prefixes");
    struct field publishes = field_get(map, "publish-name");
    struct field reverse = field_get(map, "reverse-zones");
    struct field zones = field_get(map, "zones");
    network->precedence = (uint32_t)field_number(&precedence, 0, UINT32_MAX, 0);
    network->is_flat = field_choice(&naming, "node flat", 0);
    network->lists_in_lb = field_flag(&lb, true);
    network->quiet = field_duration(&quiet, &interval_range, QUIET);
    network->probe = field_duration(&probe, &interval_range, 0);
    network->learns_prefixes = field_flag(&learns, true);
    network->publishes_name = field_flag(&publishes, false);
    if (network->quiet == 0)
        field_fail(&quiet, "must be at least 1s");
    read_etcd(map, &network->etcd);
    read_names(map, config);
    read_reverse_zones(&reverse);
    read_other_zones(&zones, network);
}

static void add_default_address(struct config_network *network, const struct ip_addr *addr)
{
    if (network->address_count < NODE_ADDRESSES_MAX && ip_is_unicast(addr) &&
        !ip_is_loopback(addr) && !ip_is_link_local(addr))
        network->addresses[network->address_count++] = *addr;
}

void config_read_node_addresses(const struct field *map)
{
    struct config *config = map->source->config;
    struct config_network *network = &config->network;
    struct field list = field_get(map, "addresses");
    if (!network->enabled || !field_ok(map))
        return;
    network->address_count = field_count(&list, NODE_ADDRESSES_MAX);
    for (size_t i = 0; i < network->address_count; i++) {
        struct field item = field_at(&list, i);
        read_address(&item, &network->addresses[i]);
    }
    for (size_t port = 0; !list.node && port < config->port_count; port++) {
        for (size_t i = 0; i < config->ports[port].service.address_count; i++)
            add_default_address(network, &config->ports[port].service.addresses[i].addr);
    }
    for (size_t i = 0; !list.node && i < config->listen_count; i++) {
        if (config->listen[i].port == DNS_PORT)
            add_default_address(network, &config->listen[i].addr);
    }
    if (network->address_count == 0 && network->etcd.endpoint_count > 0)
        field_fail(&list, "is needed, since no service or listen address can be delegated to");
    if (field_ok(map) && !config->state && network->etcd.endpoint_count > 0)
        field_warn(map, "without server.state, names may change at each start");
}

/*
 * Generates the zone of a link that has no `zone`. If another zone of this node already has the
 * name, the suffix is raised until the name is free.
 */
static void name_link(const struct link_entry *entry, uint32_t link_id)
{
    const struct config_source *source = entry->mapping.source;
    struct config *config = source->config;
    struct config_link *link = &config->links[link_id];
    struct proxy_link *proxy_link = &config->proxy.links[link_id];
    const struct config_network *network = &config->network;
    struct field host_zone = link_setting(entry, "host-zone");
    enum zones_result result = ZONES_TAKEN;
    link->suffix =
        source->node_state && network->is_flat
            ? name_suffix_for(
                  node_state_link(source->node_state, config_link_key(config, link_id))->name,
                  link->name)
            : 1;
    for (;; link->suffix++) {
        proxy_link->zone = directory_make_name(
            link->name, link->suffix, network->is_flat ? &config->proxy.domain : &network->node);
        result = zones_add(&config->proxy.zones, &proxy_link->zone, ZONE_SERVICES, link_id,
                           &(uint32_t){0});
        if (result != ZONES_TAKEN)
            break;
    }
    if (result == ZONES_NO_MEMORY)
        field_fail_without_memory(&entry->mapping);
    if (!host_zone.node)
        proxy_link->host_zone = proxy_link->zone;
}

/*
 * Adds the reverse zone for a prefix from a router advertisement. Anyone on the link can send one,
 * so the prefix is ignored if its apex is in a zone that is already served, other than a
 * ZONE_DOMAIN.
 */
static void add_learned_prefix(struct config *config, uint32_t link_id, const uint8_t *bytes)
{
    struct ip_prefix prefix = {{.family = IP_V6}, 8 * LINK_STATE_PREFIX_LEN};
    struct zone_match match;
    memcpy(prefix.addr.bytes, bytes, LINK_STATE_PREFIX_LEN);
    struct dns_name apex = zones_reverse_name(&prefix.addr, 2 * LINK_STATE_PREFIX_LEN);
    if (!zones_find(&config->proxy.zones, &apex, &match) || match.zone->kind == ZONE_DOMAIN)
        zones_add_reverse(&config->proxy.zones, &prefix, link_id, &(uint32_t){0});
}

void link_read_network(const struct link_entry *entry, uint32_t link_id)
{
    const struct config_source *source = entry->mapping.source;
    struct config_link *link = &source->config->links[link_id];
    struct field zone = link_setting(entry, "zone");
    struct field reverse = link_setting(entry, "reverse");
    if (!zone.node)
        name_link(entry, link_id);
    link->learns_prefixes = source->config->network.learns_prefixes && field_flag(&reverse, true);
    for (const struct ip_prefix *own = link->subnets;
         own && own < link->subnets + link->subnet_count; own++)
        link->learns_prefixes &= own->addr.family == IP_V4 || ip_is_link_local(&own->addr);
    const struct link_state_summary *seen =
        source->node_state
            ? &node_state_link(source->node_state, config_link_key(source->config, link_id))->seen
            : NULL;
    for (size_t i = 0; seen && link->learns_prefixes && i < seen->prefix_count; i++)
        add_learned_prefix(source->config, link_id, seen->prefixes[i]);
}
