#include "cluster/naming.h"

#include <stdio.h>

#include "mdns/names.h"

#define TEXT(name) dns_name_format(name, (char[DNS_NAME_TEXT_SIZE]){0})

/* The flags that put a zone in the `b` browse list and, if so configured, the `lb` list. */
static unsigned browse_flags(const struct config *config)
{
    return NODE_BROWSE | (config->network.lists_in_lb ? NODE_LEGACY : 0);
}

static const struct link_state_summary *
link_summary(const struct config *config, const struct node_state *node_state, uint32_t link)
{
    return &node_state_link(node_state, config_link_key(config, link))->seen;
}

/*
 * Adds each link's zones. The zone of a link with no devices is left out of the browse lists, but
 * is still published so that no other node takes its name.
 */
static void add_links(struct node_draft *draft, const struct config *config,
                      const struct node_state *node_state)
{
    for (uint32_t i = 0; i < config->link_count; i++) {
        const struct proxy_link *link = &config->proxy.links[config->link_order[i]];
        const struct link_state_summary *seen =
            link_summary(config, node_state, config->link_order[i]);
        node_draft_add(draft, &link->zone,
                       (seen->has_devices ? browse_flags(config) : 0) |
                           (config->links[config->link_order[i]].suffix > 0 ? NODE_LEARNED : 0),
                       seen->link_identifier, NULL);
        if (!dns_name_equal(&link->host_zone, &link->zone))
            node_draft_add(draft, &link->host_zone, 0, seen->link_identifier, NULL);
    }
}

/* Adds `zone` if it is a group, the SRP zone or a reverse zone. */
static void add_other_zone(struct node_draft *draft, const struct config *config,
                           const struct node_state *node_state, const struct zone *zone)
{
    if (zone->kind == ZONE_GROUP) {
        const struct proxy_group *group = &config->proxy.groups[zone->group];
        /*
         * A group is identified by the sum of its links' identifiers, so that two nodes have the
         * same group only if it has the same links.
         */
        uint64_t links = 0;
        for (size_t i = 0; i < group->link_count; i++)
            links += link_summary(config, node_state, group->links[i])->link_identifier;
        node_draft_add(draft, &group->zone, 0, links, NULL);
    } else if (zone->kind == ZONE_SERVICES && config->proxy.links[zone->link].is_local_store) {
        node_draft_add(draft, &config->proxy.links[zone->link].zone, browse_flags(config), 0, NULL);
    } else if (zone->kind == ZONE_REVERSE) {
        bool has_link = zone->link != LINK_NONE;
        bool is_learned = has_link && config->links[zone->link].learns_prefixes &&
                          dns_name_find_suffix(&zone->apex, &reverse_roots[IP_V6]) > 0;
        node_draft_add(draft, &zone->apex, is_learned ? NODE_LEARNED : 0,
                       has_link ? link_summary(config, node_state, zone->link)->link_identifier : 0,
                       NULL);
    }
}

struct node_draft naming_draft(const struct config *config, const struct node_state *node_state,
                               uint8_t *buffer)
{
    const struct config_network *network = &config->network;
    const struct proxy *proxy = &config->proxy;
    struct node_draft draft;
    struct node_head head = {.precedence = network->precedence,
                             .is_signed = config->dnssec.enabled,
                             .is_inherited = network->domain.len == 0,
                             .domain =
                                 network->domain.len > 0 ? network->domain : node_state->domain,
                             .address_count = network->address_count};
    memcpy(head.addresses, network->addresses, sizeof(head.addresses));
    node_draft_start(&draft, buffer, &head, &network->node, network->name_given ? 0 : NODE_LEARNED);
    if (dns_name_find_suffix(proxy->name_servers, &proxy->domain) > 0)
        node_draft_add(&draft, proxy->name_servers, NODE_HOST, 0, NULL);
    for (const struct config_zone *zone = network->zones;
         zone < network->zones + network->zone_count; zone++)
        node_draft_add(&draft, &zone->name, zone->bits, 0, &zone->server);
    add_links(&draft, config, node_state);
    for (size_t i = 0; i < proxy->zones.slot_count; i++) {
        if (proxy->zones.slots[i])
            add_other_zone(&draft, config, node_state, proxy->zones.slots[i]);
    }
    return draft;
}

/* Whether `name` is the apex of a zone that the file names, not one that the node has named. */
static bool is_configured(const struct config *config, const struct dns_name *name)
{
    struct dns_name folded;
    struct zone_match match;
    dns_name_fold(&folded, name);
    return zones_find(&config->proxy.zones, &folded, &match) && match.apex_at == 0 &&
           match.zone->kind != ZONE_DOMAIN &&
           (match.link == LINK_NONE || config->links[match.link].suffix == 0);
}

/*
 * Whether this node can adopt `domain`. The node's name in it must not belong to mDNS, and neither
 * that name nor the domain may be a configured zone.
 */
static bool can_serve(const struct config *config, const struct dns_name *domain)
{
    struct dns_name node =
        directory_make_name(config->network.name, config->network.suffix, domain);
    return !mdns_owns(&node) && !is_configured(config, domain) && !is_configured(config, &node);
}

/* Adopts the domain that is in force in the cluster. Returns true if `node_state` has changed. */
static bool choose_domain(const struct config *config, const struct directory *directory,
                          struct node_state *node_state)
{
    const struct node *holder = directory_domain_holder(directory);
    struct dns_name domain = {0};
    if (holder && (holder != directory->own || holder->head.is_inherited))
        domain = holder->head.domain;
    if (same_bytes(domain.wire, domain.len, node_state->domain.wire, node_state->domain.len) ||
        (domain.len > 0 && !can_serve(config, &domain)))
        return false;
    node_state->domain = domain;
    return true;
}

/*
 * Sets `*chosen` to a suffix with which this node can have the name `base`. Returns true if that
 * suffix is neither the one in use, `suffix`, nor the one that was in `*chosen`.
 */
static bool choose_suffix(const struct config *config, const struct directory *directory,
                          const char *base, unsigned suffix, struct name_suffix *chosen)
{
    unsigned next = directory_choose(directory, base, suffix, &config->proxy.domain);
    bool is_new = next != suffix && next != name_suffix_for(*chosen, base);
    *chosen = name_suffix_of(base, next);
    return is_new;
}

bool naming_choose(const struct config *config, const struct directory *directory,
                   struct node_state *node_state)
{
    const struct config_network *network = &config->network;
    if (choose_domain(config, directory, node_state))
        return true;
    bool changed =
        choose_suffix(config, directory, network->name, network->suffix, &node_state->node);
    for (uint32_t i = 0; network->is_flat && i < config->link_count; i++) {
        const struct config_link *link = &config->links[config->link_order[i]];
        const struct link_key *key = config_link_key(config, config->link_order[i]);
        struct node_link_state *state =
            link->suffix > 0 ? node_state_edit_link(node_state, key) : NULL;
        if (state)
            changed |= choose_suffix(config, directory, link->name, link->suffix, &state->name);
    }
    return changed;
}

/* The node's full name without a suffix. */
static struct dns_name preferred_name(const struct config *config)
{
    return directory_make_name(config->network.name, 1, &config->proxy.domain);
}

bool naming_reclaim(const struct config *config, const struct directory *directory,
                    struct node_state *node_state)
{
    struct dns_name name = preferred_name(config);
    const struct node *holder = directory_find(directory, &name).node;
    bool reclaims = config->network.name_given && config->network.suffix > 1 &&
                    (!holder || holder->head.precedence < config->network.precedence);
    node_state->node.suffix = reclaims ? 1 : node_state->node.suffix;
    return reclaims;
}

struct report {
    json_t *conflicts;
    size_t total;
};

static void add_conflict(struct report *report, const char *kind, const struct dns_name *name,
                         const char *what, const struct dns_name *other)
{
    if (report->total++ < NAMING_CONFLICTS_MAX)
        json_array_append_new(report->conflicts,
                              json_pack("{ss ss so}", "kind", kind, "name", TEXT(name), "text",
                                        json_sprintf("%s %s %s", TEXT(name), what, TEXT(other))));
}

/*
 * Whether another node's entry for the same name describes the same zone, on the same link or at
 * the same server. Such a duplicate is not a conflict.
 */
static bool is_same_zone(const struct node_zone *zone, struct holder other)
{
    if (zone->link_identifier != other.zone->link_identifier || other.zone == other.node->zones ||
        (zone->bits | other.zone->bits) & NODE_HOST ||
        (zone->bits ^ other.zone->bits) & NODE_ELSEWHERE)
        return false;
    return !(zone->bits & NODE_ELSEWHERE) ||
           memcmp(zone->wire + zone->len, other.zone->wire + zone->len, sizeof(struct ip_addr)) ==
               0;
}

json_t *naming_conflicts(const struct config *config, const struct directory *directory,
                         size_t *total)
{
    struct report report = {.conflicts = json_array()};
    struct dns_name preferred = preferred_name(config);
    const struct node *own = directory->own;
    if (config->network.name_given && config->network.suffix > 1)
        add_conflict(&report, "node-name", &preferred, "went to another node, so this one is",
                     &config->network.node);
    for (size_t i = 0; i < directory->count; i++) {
        const struct node_head *head = &directory->nodes[i]->head;
        struct dns_name node = node_zone_name(directory->nodes[i]->zones);
        if (head->domain.len > 0 && !head->is_inherited &&
            !dns_name_equal(&head->domain, &config->proxy.domain))
            add_conflict(&report, "domain", &head->domain,
                         "is not the domain in force, but is configured at", &node);
    }
    for (const struct node_zone *zone = own->zones + 1; zone < own->zones + own->zone_count;
         zone++) {
        struct dns_name name = node_zone_name(zone);
        struct holder holder = directory_find(directory, &name);
        struct dns_name node = node_zone_name(holder.node->zones);
        if (holder.node != own && !(zone->bits & NODE_LEARNED) && !is_same_zone(zone, holder))
            add_conflict(&report, "zone", &name, "is configured here, but goes to", &node);
    }
    *total = report.total;
    return report.conflicts;
}
