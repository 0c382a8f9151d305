#include "config/links.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "config/link_ids.h"
#include "config/link_names.h"
#include "config/placeholders.h"
#include "config/sections.h"
#include "mdns/querier/budget.h"
#include "net/host.h"

#define LINK_KEYS                                                                                \
    "name port vlan vlan-range zone host-zone addresses reverse rate cache-records cache-bytes " \
    "reply-budget suppress-unusable realm clients services rewrite-urls omit-txt groups browse " \
    "subnets host-number"

#define LINKS_MAX        ((size_t)CONFIG_PORTS_MAX * (CONFIG_VLAN_MAX + 1))
#define RATE             20
#define RATE_MAX         1000
#define REPLY_BUDGET_MAX 100000
#define CACHE_RECORDS    250000
#define CACHE_BYTES      (70U << 20)

_Static_assert(CONFIG_ADDRESSES_MAX <= NET_HOST_ADDRESSES_MAX, "a host takes a link's addresses");

struct field link_setting(const struct link_entry *entry, const char *key)
{
    struct field field = field_get(&entry->mapping, key);
    struct field inherited = field_get(entry->defaults, key);
    if (!field.node && inherited.node) {
        field = inherited;
        field.is_default = true;
    }
    field.link_name = entry->name;
    field.link_slug = entry->slug;
    field.vlan = entry->vlan;
    return field;
}

static bool parse_vlan(const char *text, char **end, uint16_t *vlan)
{
    text += strspn(text, " ");
    unsigned long value = strtoul(text, end, 10);
    *end += strspn(*end, " ");
    *vlan = (uint16_t)value;
    return *text >= '0' && *text <= '9' && value >= 1 && value <= CONFIG_VLAN_MAX;
}

/* Checks the keys of the entry at `position` in `links`, and reads its VLAN or VLAN range. */
static struct link_entry open_entry(const struct field *links, size_t position,
                                    const struct field *defaults)
{
    struct link_entry entry = {.mapping = field_at(links, position), .defaults = defaults};
    field_check_keys(&entry.mapping, LINK_KEYS);
    struct field vlan = link_setting(&entry, "vlan");
    char buffer[FIELD_TEXT_SIZE];
    const char *text = field_text_in(&vlan, NULL, buffer);
    struct field range = link_setting(&entry, "vlan-range");
    entry.is_auto = text && strcasecmp(text, "auto") == 0;
    if (entry.is_auto && !links->source->config->network.enabled)
        field_fail(&vlan, "auto needs a `network` section; `network: {}` will do");
    if (!entry.is_auto && field_get(&entry.mapping, "vlan-range").node)
        field_fail(&range, "is only for `vlan: auto`");
    if (entry.is_auto) {
        vlan = range;
        text = field_text_in(&range, "1-4094", buffer);
    }
    if (!text)
        return entry;
    char *end = NULL;
    bool valid = parse_vlan(text, &end, &entry.vlan);
    entry.last_vlan = entry.vlan;
    if (valid && *end == '-')
        valid = parse_vlan(end + 1, &end, &entry.last_vlan);
    entry.is_range = entry.vlan < entry.last_vlan;
    if (!valid || *end || entry.last_vlan < entry.vlan)
        field_fail(&vlan,
                   "\"%s\" is not a VLAN from 1 to %d, or a rising range such as 200-599; leave "
                   "the key out for an untagged link",
                   text, CONFIG_VLAN_MAX);
    return entry;
}

const char *link_range_hint(const struct link_entry *entry)
{
    return entry->is_range ? "; in a range, {vlan} makes each link's differ" : "";
}

static uint16_t find_port(const struct field *field)
{
    const struct config *config = field->source->config;
    char buffer[FIELD_TEXT_SIZE];
    const char *name = field_text_in(field, config->ports[0].name, buffer);
    for (int any_case = 0; any_case < 2; any_case++) {
        for (size_t i = 0; i < config->port_count; i++) {
            if ((any_case ? strcasecmp : strcmp)(config->ports[i].name, name) == 0)
                return (uint16_t)i;
        }
    }
    field_fail(field, "there is no port named %s", name);
    return 0;
}

static void claim_vlan(const struct link_entry *entry, struct config *config, uint32_t link_id)
{
    struct field field = link_setting(entry, "vlan");
    struct config_port *port = &config->ports[config->links[link_id].port];
    uint32_t owner = port->link_by_vlan[entry->vlan];
    if (owner != LINK_NONE && entry->vlan == 0)
        field_fail(&field, "link %s is already the untagged link of port %s; give this one a vlan",
                   config->links[owner].name, port->name);
    else if (owner != LINK_NONE)
        field_fail(&field, "duplicate VLAN: %u on port %s already belongs to link %s", entry->vlan,
                   port->name, config->links[owner].name);
    port->link_by_vlan[entry->vlan] = link_id;
    port->tagged |= entry->vlan != 0;
}

void link_check_zone_result(const struct link_entry *entry, const struct field *field,
                            enum zones_result result, uint32_t owner, const char *what)
{
    if (result == ZONES_TAKEN && owner == LINK_NONE)
        field_fail(field, "duplicate zone: %s is the network's, or the node's", what);
    else if (result == ZONES_TAKEN)
        field_fail(field, "duplicate zone: %s already belongs to link %s%s", what,
                   field->source->config->links[owner].name, link_range_hint(entry));
    else if (result == ZONES_NO_MEMORY)
        field_fail_without_memory(field);
}

static void claim_zone(const struct link_entry *entry, const struct field *field,
                       const struct dns_name *apex, enum zone_kind kind, uint32_t link_id)
{
    char text[DNS_NAME_TEXT_SIZE];
    dns_name_format(apex, text);
    uint32_t owner = 0;
    enum zones_result result =
        zones_add(&field->source->config->proxy.zones, apex, kind, link_id, &owner);
    link_check_zone_result(entry, field, result, owner, text);
}

/* Returns the link's name as one label under home.arpa (RFC 8375). */
static struct dns_name default_zone(const char *link_name)
{
    static const struct dns_name home = DNS_NAME_LITERAL("\004home\004arpa");
    struct dns_name zone = {.wire = {(uint8_t)strnlen(link_name, DNS_LABEL_MAX)}};
    memcpy(zone.wire + 1, link_name, zone.wire[0]);
    dns_name_join(&zone, &zone, 1U + zone.wire[0], &home);
    return zone;
}

static void read_zones(const struct link_entry *entry, struct config *config, uint32_t link_id)
{
    struct proxy_link *proxy_link = &config->proxy.links[link_id];
    struct field zone = link_setting(entry, "zone");
    struct field host_zone = link_setting(entry, "host-zone");
    proxy_link->zone = default_zone(config->links[link_id].name);
    if (field_zone(&zone, &proxy_link->zone) || !config->network.enabled)
        claim_zone(entry, &zone, &proxy_link->zone, ZONE_SERVICES, link_id);
    proxy_link->host_zone = proxy_link->zone;
    if (field_zone(&host_zone, &proxy_link->host_zone))
        claim_zone(entry, &host_zone, &proxy_link->host_zone, ZONE_HOSTS, link_id);
}

static struct config_port *port_of(const struct link_entry *entry)
{
    struct field port = link_setting(entry, "port");
    return &port.source->config->ports[find_port(&port)];
}

/*
 * Adds the link for the entry's current VLAN, and reads the settings that depend on no other link.
 * `owner` is the link that already has this VLAN, or LINK_NONE.
 */
static void add_link(const struct link_entry *unnamed, uint32_t owner)
{
    struct link_entry named = *unnamed;
    const struct link_entry *entry = &named;
    struct config *config = entry->mapping.source->config;
    struct link_key key = config_vlan_key(port_of(entry), entry->vlan);
    uint32_t link_id = link_ids_add(&entry->mapping, &key);
    if (link_id == LINK_NONE)
        return;
    /*
     * A second link on one VLAN is a fault, which claim_vlan() reports. Until then the link is read
     * into an unused slot, so that a fault in its name is reported first.
     */
    if (owner != LINK_NONE)
        link_id = config->registry.count;
    config->link_order[config->link_count++] = link_id;
    struct config_link *link = &config->links[link_id];
    named.name = named.slug = NULL;
    link_names_assign(&named, link_id);
    if (!field_ok(&entry->mapping))
        return;
    struct field port = link_setting(entry, "port");
    struct field rate = link_setting(entry, "rate");
    struct field records = link_setting(entry, "cache-records");
    struct field bytes = link_setting(entry, "cache-bytes");
    link->port = find_port(&port);
    link->vlan = entry->vlan;
    link->rate = (unsigned)field_number(&rate, 1, RATE_MAX, RATE);
    struct field budget = link_setting(entry, "reply-budget");
    link->reply_budget = (unsigned)field_number(&budget, 1, REPLY_BUDGET_MAX, MDNS_BUDGET_DEFAULT);
    link->cache = field_limits(&records, &bytes, (struct mdns_limits){CACHE_RECORDS, CACHE_BYTES});
    claim_vlan(entry, config, link_id);
    read_zones(entry, config, link_id);
    link_read_subnets(entry, link_id);
    link_read_services(entry, link_id);
    link_read_clients(entry, link_id);
}

/* Called for each link of an entry. `link_id` is LINK_NONE until the link has been added. */
typedef void visit_fn(const struct link_entry *entry, uint32_t link_id);

/* Calls `visit` for the entry's current VLAN, with the link's names if it has been added. */
static void visit_link(struct link_entry entry, visit_fn *visit)
{
    uint32_t link_id = port_of(&entry)->link_by_vlan[entry.vlan];
    if (link_id != LINK_NONE) {
        entry.name = entry.mapping.source->config->links[link_id].name;
        entry.slug = entry.mapping.source->config->links[link_id].slug;
    }
    if (field_ok(&entry.mapping))
        visit(&entry, link_id);
}

/*
 * For each VLAN of one port: the position, from 1, of the entry with `vlan: auto` that may adopt
 * the VLAN, or 0 if there is none.
 */
struct adopters {
    uint32_t by_vlan[NET_VLAN_IDS];
};

/*
 * An entry with `vlan: auto` may adopt the VLANs of its range that neither another entry nor the
 * port's service has. Marks the entry's current VLAN as adoptable if it is one of those. Returns
 * whether the VLAN belongs to this entry and has been adopted.
 */
static bool is_adopted_by_entry(const struct link_entry *entry, struct adopters *adopters,
                                uint32_t position)
{
    const struct config_source *source = entry->mapping.source;
    struct config_port *port = port_of(entry);
    uint32_t *adopter = &adopters[port - source->config->ports].by_vlan[entry->vlan];
    source->config->network.has_auto_vlans = true;
    if (!port->adoptable)
        port->adoptable = field_alloc(&entry->mapping, NET_VLAN_IDS, sizeof(bool));
    if (port->adoptable && *adopter == 0 && port->link_by_vlan[entry->vlan] == LINK_NONE &&
        port->service.vlan != entry->vlan) {
        *adopter = position;
        port->adoptable[entry->vlan] = port->tagged = true;
    }
    struct link_key key = config_vlan_key(port, entry->vlan);
    return *adopter == position &&
           (source->adopts_every_vlan ||
            (source->node_state && node_state_link(source->node_state, &key)->adopted));
}

/*
 * Visits the links of the entries with `vlan: auto` if `is_auto` is set, or else those of the other
 * entries. Returns the number of entries of both kinds.
 */
static uint32_t visit_entries(const struct field *lists, const struct field *defaults,
                              struct adopters *adopters, bool is_auto, visit_fn *visit)
{
    uint32_t total = 0;
    for (const struct field *links = lists; links < lists + CONFIG_LINK_LISTS; links++) {
        size_t entries = field_count(links, LINKS_MAX);
        for (size_t i = 0; i < entries && field_ok(links); i++) {
            total++;
            for (struct link_entry entry = open_entry(links, i, defaults);
                 entry.is_auto == is_auto && entry.vlan <= entry.last_vlan && field_ok(links);
                 entry.vlan++) {
                entry.is_row = links != lists;
                if (!is_auto || is_adopted_by_entry(&entry, adopters, total))
                    visit_link(entry, visit);
            }
        }
    }
    return total;
}

/* Visits every link. Entries with `vlan: auto` come last, since they get the VLANs left over. */
static void visit_links(const struct field *lists, const struct field *defaults,
                        struct adopters *adopters, visit_fn *visit)
{
    uint32_t total = visit_entries(lists, defaults, adopters, false, visit);
    if (lists->source->config->network.enabled)
        visit_entries(lists, defaults, adopters, true, visit);
    /* With no entry, there is one untagged link, named after the first port. */
    if (total == 0 && field_ok(lists)) {
        struct link_entry only = {.mapping = *lists, .defaults = defaults};
        only.mapping.node = NULL;
        visit_link(only, visit);
    }
}

/*
 * Collects the names of all links but those of `vlan: auto`. It stops after more links than the
 * ports have VLANs, since add_link() will find a duplicate VLAN among those.
 */
static void propose_names(const struct field *lists, const struct field *defaults)
{
    size_t left = lists->source->config->port_count * (CONFIG_VLAN_MAX + 1) + 1;
    for (const struct field *links = lists; links < lists + CONFIG_LINK_LISTS; links++) {
        size_t entries = field_count(links, LINKS_MAX);
        for (size_t i = 0; i < entries && field_ok(links); i++) {
            struct link_entry entry = open_entry(links, i, defaults);
            entry.is_row = links != lists;
            for (; !entry.is_auto && entry.vlan <= entry.last_vlan && left > 0 && field_ok(links);
                 entry.vlan++, left--)
                link_names_propose(&entry);
        }
    }
}

void config_read_links(const struct field lists[CONFIG_LINK_LISTS], const struct field *defaults)
{
    const struct field *links = &lists[0];
    struct config *config = links->source->config;
    field_check_keys(defaults, LINK_KEYS);
    struct adopters *adopters = calloc(config->port_count, sizeof(*adopters));
    if (!adopters)
        field_fail_without_memory(links);
    link_ids_inherit(links, links->source->ids_from);

    propose_names(lists, defaults);
    link_names_settle(links);
    visit_links(lists, defaults, adopters, add_link);
    link_add_subnet_zones(links);
    /*
     * Browse lists point into the per-link arrays. Reserve space for SRP's local stores first, so
     * that adding them does not move the arrays.
     */
    link_ids_reserve(links, SRP_LINKS_MAX);
    if (config->network.enabled)
        visit_links(lists, defaults, adopters, link_read_network);
    visit_links(lists, defaults, adopters, link_read_groups);
    visit_links(lists, defaults, adopters, link_read_browse);
    placeholders_finish(links->source);
    link_names_free(links->source);
    free(adopters);
}
