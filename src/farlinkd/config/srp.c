/*
 * Reads the `srp` section, and adds the local stores and zones for registrations. See sections.h.
 */
#include <stdio.h>

#include "config/duration.h"
#include "config/link_ids.h"
#include "config/prefixes.h"
#include "config/sections.h"
#include "mdns/names.h"
#include "proxy/translate.h"

#define HOSTS            16384
#define HOSTS_PER_SOURCE 1024
#define RATE             100
#define VERIFY_RATE      4000
#define RESERVED_MAX     256
#define DAY              86400
#define LINK_MARK        "{link}"

static bool is_in_subnets(const struct ip_addr *addr, const struct ip_prefix *subnets, size_t count)
{
    while (count > 0 && !ip_prefix_contains(&subnets[count - 1], addr))
        count--;
    return count > 0;
}

uint32_t config_srp_origin(const struct config *config, const struct ip_addr *source)
{
    uint32_t origin = 0;
    for (; origin < config->srp.reach.link_count; origin++) {
        const struct config_link *link = &config->links[config->srp.reach.links[origin]];
        const struct config_service *service = &config->ports[link->port].service;
        if (is_in_subnets(source, link->subnets, link->subnet_count) ||
            (service->vlan == link->vlan &&
             is_in_subnets(source, service->addresses, service->address_count)))
            break;
    }
    return origin;
}

static void read_links(const struct field *list, struct srp_advertised_links *reach)
{
    const struct config *config = list->source->config;
    size_t count = field_count(list, SRP_LINKS_MAX);
    for (size_t i = 0; i < count && field_ok(list); i++) {
        struct field item = field_at(list, i);
        const char *name = field_text(&item, "");
        uint32_t link = reach->links[reach->link_count++] = config_find_link(config, name);
        if (link == LINK_NONE)
            field_fail(&item, "no link is named %s%s", name,
                       config_link_hint(config, name, (char[WORDS_HINT_SIZE]){0}));
        for (size_t earlier = 0; earlier < i; earlier++) {
            if (reach->links[earlier] == link)
                field_fail(&item, "%s is in the list twice", name);
        }
    }
}

/*
 * Reads `srp.zone`, with the name `link` in place of "{link}". Dots in the link's name are escaped,
 * so that the name stays within one label. Returns false after a fault.
 */
static bool expand_zone_name(const struct field *field, const char *link, struct dns_name *zone)
{
    const char *pattern = field_text(field, "");
    const char *mark = strstr(pattern, LINK_MARK);
    char escaped[TEXT_ESCAPED_SIZE(DNS_LABEL_MAX)];
    char text[2 * DNS_NAME_TEXT_SIZE];
    if (!field_zone(field, zone) || !mark)
        return field_ok(field);
    text_escape(escaped, (const uint8_t *)link, strlen(link), ".\\");
    snprintf(text, sizeof(text), "%.*s%s%s", (int)(mark - pattern), pattern, escaped,
             mark + strlen(LINK_MARK));
    const char *fault = dns_name_parse(text, zone);
    if (fault)
        field_fail(field, "for the link %s: %s", link, fault);
    return field_ok(field);
}

static void check_added(const struct field *field, enum zones_result result,
                        const struct dns_name *zone)
{
    if (result == ZONES_TAKEN)
        field_fail(field, "duplicate zone: %s is already a link's, a group's or the network's",
                   dns_name_format(zone, (char[DNS_NAME_TEXT_SIZE]){0}));
    else if (result == ZONES_NO_MEMORY)
        field_fail_without_memory(field);
}

/*
 * Adds default.service.arpa, as a group of the local stores and the advertised links. The local
 * stores come first, so that a registration wins over a link's records for the same name.
 */
static void add_union(const struct field *map, size_t stores)
{
    struct proxy *proxy = &map->source->config->proxy;
    const struct srp_advertised_links *reach = &map->source->config->srp.reach;
    struct proxy_group *groups = field_alloc(map, proxy->group_count + 1, sizeof(*groups));
    uint32_t *links = field_alloc(map, stores + reach->link_count, sizeof(*links));
    uint32_t number = (uint32_t)proxy->group_count;
    if (!groups || !links)
        return;
    for (uint32_t i = 0; i < stores + reach->link_count; i++)
        links[i] = i < stores ? reach->stores[i] : reach->links[i - stores];
    for (size_t i = 0; i < number; i++)
        groups[i] = proxy->groups[i];
    groups[proxy->group_count++] =
        (struct proxy_group){translate_union_zone, links, stores + reach->link_count};
    proxy->groups = groups;
    check_added(
        map,
        zones_add_group(&proxy->zones, &translate_union_zone, ZONE_UNION, &number, &(uint32_t){0}),
        &translate_union_zone);
}

/* Adds the local stores: one for each advertised link if `zone` has "{link}", or else one. */
static void read_zones(const struct field *map, struct config *config)
{
    struct config_srp *srp = &config->srp;
    struct field zone = field_get(map, "zone");
    srp->reach.per_link = strstr(field_text(&zone, ""), LINK_MARK);
    if (srp->reach.per_link && srp->reach.link_count == 0)
        field_fail(&zone, "has " LINK_MARK ", but srp.advertise names no link");
    size_t stores = srp->reach.per_link ? srp->reach.link_count : 1;
    for (uint32_t i = 0; i < stores && field_ok(map); i++) {
        uint32_t id = link_ids_add(map, &(struct link_key){LINK_LOCAL_STORE, i, ""});
        if (id == LINK_NONE)
            return;
        srp->reach.stores[i] = id;
        struct proxy_link *store = &config->proxy.links[id];
        *store = (struct proxy_link){.zone = translate_union_zone,
                                     .is_local_store = true,
                                     .policy = {.suppress = true, .rewrite_urls = true}};
        if (zone.node)
            expand_zone_name(&zone,
                             srp->reach.per_link ? config->links[srp->reach.links[i]].name : "",
                             &store->zone);
        store->host_zone = store->zone;
        srp->has_zone = !dns_name_equal(&store->zone, &translate_union_zone);
        if (srp->has_zone)
            check_added(
                &zone,
                zones_add(&config->proxy.zones, &store->zone, ZONE_SERVICES, id, &(uint32_t){0}),
                &store->zone);
    }
    if (field_ok(map))
        add_union(map, stores);
}

/* Reads `{min, max}` in seconds. If only one is set, the other's default yields to it. */
static struct srp_range read_range(const struct field *parent, const char *key,
                                   struct srp_range fallback)
{
    static const struct duration_range range = {SECONDS(1), SECONDS(365 * DAY), SECONDS(1),
                                                "from 1s to 8760h, in whole seconds"};
    struct field map = field_get(parent, key);
    field_check_keys(&map, "min max");
    struct field least = field_get(&map, "min");
    struct field most = field_get(&map, "max");
    struct srp_range read = {
        (uint32_t)(field_duration(&least, &range, SECONDS(fallback.least)) / SECONDS(1)),
        (uint32_t)(field_duration(&most, &range, SECONDS(fallback.most)) / SECONDS(1))};
    read.least = least.node ? read.least : MIN(read.least, read.most);
    read.most = most.node ? read.most : MAX(read.least, read.most);
    if (read.least > read.most)
        field_fail(&least, "is more than max");
    return read;
}

static void read_forward(const struct field *map, struct config *config)
{
    field_check_keys(map, "to allow");
    struct field to = field_get(map, "to");
    struct field allow = field_get(map, "allow");
    config->srp.upstream_count = field_count(&to, CONFIG_UPSTREAMS_MAX);
    for (size_t i = 0; i < config->srp.upstream_count; i++) {
        struct field item = field_at(&to, i);
        if (!ip_endpoint_parse(field_text(&item, ""), DNS_PORT, &config->srp.upstreams[i]))
            field_fail(&item, "\"%s\" is not ADDRESS@PORT, such as 192.0.2.53@53",
                       field_text(&item, ""));
    }
    struct prefixes given = prefixes_read(&allow, ALLOW_MAX);
    for (size_t i = 0; i < given.count; i++) {
        const struct ip_prefix *prefix = &given.all[i];
        bool is_unique_local =
            prefix->addr.family == IP_V6 && prefix->addr.bytes[0] >= 0xfc && prefix->len >= 7;
        if (prefix->len < (prefix->addr.family == IP_V4 ? 8 : 16) && !is_unique_local)
            field_fail(&allow, "%s is so wide that it would make an open resolver",
                       ip_prefix_format(prefix, (char[IP_TEXT_SIZE]){0}));
    }
    if (allow.node && config->srp.upstream_count == 0)
        field_fail(&to, "is needed too: the resolvers that queries are passed to");
    if (config->srp.upstream_count > 0)
        config->proxy.forwards_for = prefixes_read_allowed(&allow);
}

static bool is_own_endpoint(const struct config *config, const struct ip_endpoint *endpoint)
{
    bool own = false;
    for (size_t i = 0; i < config->listen_count; i++) {
        const struct ip_endpoint *at = &config->listen[i];
        own |= at->port == endpoint->port &&
               (ip_equal(&at->addr, &endpoint->addr) ||
                (ip_is_unspecified(&at->addr) && ip_is_loopback(&endpoint->addr)));
    }
    for (const struct config_port *port = config->ports; port < config->ports + config->port_count;
         port++)
        own |= endpoint->port == DNS_PORT &&
               ip_is_among(&endpoint->addr, port->service.addresses, port->service.address_count);
    return own;
}

void config_check_upstreams(const struct field *srp)
{
    const struct config *config = srp->source->config;
    struct field forward = field_get(srp, "forward");
    for (size_t i = 0; i < config->srp.upstream_count && field_ok(srp); i++) {
        if (is_own_endpoint(config, &config->srp.upstreams[i]))
            field_fail(&forward, "%s is this proxy itself",
                       ip_endpoint_format(&config->srp.upstreams[i], (char[IP_TEXT_SIZE]){0}));
    }
}

static void read_numbers(const struct field *map, struct config_srp *srp)
{
    struct field hosts = field_get(map, "hosts");
    struct field per_source = field_get(map, "hosts-per-source");
    struct field rate = field_get(map, "rate");
    struct field verify_rate = field_get(map, "verify-rate");
    struct field tsr = field_get(map, "tsr");
    field_check_keys(&tsr, "code order");
    struct field code = field_get(&tsr, "code");
    struct field order = field_get(&tsr, "order");
    srp->quotas.hosts = field_number(&hosts, 1, 100000, HOSTS);
    srp->quotas.hosts_per_source = field_number(&per_source, 1, 100000, HOSTS_PER_SOURCE);
    srp->rate = (unsigned)field_number(&rate, 10, 10000, RATE);
    srp->verify_rate = (unsigned)field_number(&verify_rate, 10, 1000000, VERIFY_RATE);
    srp->tsr.code = (uint16_t)field_number(&code, 1, UINT16_MAX, TSR_FORMAT_APPLE.code);
    srp->tsr.age_first = field_choice(&order, "apple draft", 0) == 0;
    srp->rules.lease = read_range(map, "lease", (struct srp_range){30, 7200});
    srp->rules.key_lease = read_range(map, "key-lease", (struct srp_range){30, 14 * DAY});
    srp->rules.ttl = read_range(map, "ttl", (struct srp_range){10, 4500});
}

static void read_reserved(const struct field *list, struct srp_rules *rules)
{
    static const struct dns_name defaults[] = {DNS_NAME_LITERAL("\4wpad\5local"),
                                               DNS_NAME_LITERAL("\6isatap\5local")};
    size_t count = field_count(list, RESERVED_MAX);
    struct dns_name *names = field_alloc(list, count, sizeof(*names));
    for (size_t i = 0; i < count && field_ok(list); i++) {
        struct field item = field_at(list, i);
        if (field_name(&item, &names[i]) &&
            !dns_name_join(&names[i], &names[i], names[i].len - 1U, &mdns_local))
            field_fail(&item, "is too long");
    }
    rules->reserved = list->node ? names : defaults;
    rules->reserved_count = list->node ? count : ARRAY_LEN(defaults);
}

void config_read_srp(const struct field *map)
{
    struct config *config = map->source->config;
    struct config_srp *srp = &config->srp;
    field_check_keys(map,
                     "enabled advertise allow udp zone lease key-lease ttl hosts hosts-per-source "
                     "rate verify-rate tsr forward reserved");
    struct field enabled = field_get(map, "enabled");
    struct field advertise = field_get(map, "advertise");
    struct field allow = field_get(map, "allow");
    struct field udp = field_get(map, "udp");
    struct field forward = field_get(map, "forward");
    srp->enabled = field_flag(&enabled, map->node != NULL);
    struct field reserved = field_get(map, "reserved");
    read_numbers(map, srp);
    read_reserved(&reserved, &srp->rules);
    if (!srp->enabled)
        return;
    read_links(&advertise, &srp->reach);
    srp->allow = prefixes_read_allowed(&allow);
    struct prefixes udp_prefixes = prefixes_read(&udp, ALLOW_MAX);
    srp->udp = prefixes_to_set(&udp, &udp_prefixes);
    read_forward(&forward, config);
    if (field_ok(map))
        read_zones(map, config);
}
