#include "proxy/compare.h"

/* Compares letter case too, because the case of a zone's name shows in answers. */
static bool same_name(const struct dns_name *a, const struct dns_name *b)
{
    return same_items(a->wire, a->len, b->wire, b->len);
}

static bool same_set(const struct prefix_set *a, const struct prefix_set *b)
{
    return same_items(a->ranges, a->count, b->ranges, b->count);
}

static bool same_types(const struct service_types *a, const struct service_types *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++)
        same = same_name(&a->names[i], &b->names[i]);
    return same;
}

static bool same_omission(const struct txt_omission *a, const struct txt_omission *b)
{
    bool same = same_name(&a->type, &b->type) && a->key_count == b->key_count;
    for (size_t i = 0; same && i < a->key_count; i++)
        same = strcmp(a->keys[i], b->keys[i]) == 0;
    return same;
}

static bool same_policy(const struct policy *a, const struct policy *b)
{
    bool same = same_set(&a->clients, &b->clients) && a->only_allowed == b->only_allowed &&
                same_types(&a->allowed, &b->allowed) && same_types(&a->denied, &b->denied) &&
                a->suppress == b->suppress && same_set(&a->realms[IP_V4], &b->realms[IP_V4]) &&
                same_set(&a->realms[IP_V6], &b->realms[IP_V6]) &&
                a->rewrite_urls == b->rewrite_urls && a->omission_count == b->omission_count;
    for (size_t i = 0; same && i < a->omission_count; i++)
        same = same_omission(&a->omissions[i], &b->omissions[i]);
    return same;
}

static void mark_links_of(const struct zone *zone, bool *changed)
{
    if (zone->link != LINK_NONE)
        changed[zone->link] = true;
    for (size_t i = 0; zone->link_by_label && i < ZONE_LABEL_VALUES; i++) {
        if (zone->link_by_label[i] != LINK_NONE)
            changed[zone->link_by_label[i]] = true;
    }
}

static bool same_zone(const struct zone *a, const struct zone *b)
{
    return a->kind == b->kind && a->link == b->link &&
           same_items(a->link_by_label, a->link_by_label ? ZONE_LABEL_VALUES : 0, b->link_by_label,
                      b->link_by_label ? ZONE_LABEL_VALUES : 0);
}

/*
 * Marks the links of every zone at or above `apex`. One is not enough: a shared reverse zone leaves
 * its unclaimed labels to a zone above, which may be shared too.
 */
static void mark_enclosing_zones(const struct zones *zones, const struct dns_name *apex,
                                 bool *changed)
{
    for (size_t at = 0; apex->wire[at] > 0; at += 1U + apex->wire[at]) {
        struct dns_name name;
        struct zone_match match;
        dns_name_set(&name, apex->wire + at, apex->len - at);
        if (zones_find(zones, &name, &match))
            mark_links_of(match.zone, changed);
    }
}

/*
 * Marks the links of each zone in `these` that is missing or different in `others`. The links of
 * the zones above it are marked too, since those zones gain or lose its names.
 */
static void mark_changed_zones(const struct zones *these, const struct zones *others, bool *changed)
{
    for (size_t i = 0; i < these->slot_count; i++) {
        const struct zone *zone = these->slots[i];
        struct zone_match match;
        if (!zone)
            continue;
        if (zones_find(others, &zone->apex, &match) && match.apex_at == 0 &&
            same_zone(zone, match.zone))
            continue;
        mark_links_of(zone, changed);
        mark_enclosing_zones(others, &zone->apex, changed);
    }
}

static bool same_keys(const struct dnssec_keys *a, const struct dnssec_keys *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++)
        same = a->all[i].id == b->all[i].id;
    return same;
}

void proxy_find_changed_links(const struct proxy *old, const struct proxy *new, uint32_t link_count,
                              bool *changed)
{
    /*
     * The first name server and the contact are in the SOA record of each denial. A device's CNAME
     * may lead to the SRV record of DNS Push.
     */
    bool affects_all = !same_keys(&old->keys, &new->keys) || old->hides_push != new->hides_push ||
                       old->timing.recheck != new->timing.recheck ||
                       old->timing.literal != new->timing.literal ||
                       !same_name(old->name_servers, new->name_servers) ||
                       !same_name(&old->contact, &new->contact);
    for (uint32_t link = 0; link < link_count; link++) {
        const struct proxy_link *a = &old->links[link];
        const struct proxy_link *b = &new->links[link];
        changed[link] |= affects_all || !same_name(&a->zone, &b->zone) ||
                         !same_name(&a->host_zone, &b->host_zone) ||
                         !same_policy(&a->policy, &b->policy);
    }
    mark_changed_zones(&old->zones, &new->zones, changed);
    mark_changed_zones(&new->zones, &old->zones, changed);
}
