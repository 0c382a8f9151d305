#include "proxy/locate.h"

#include "mdns/names.h"
#include "proxy/domain.h"
#include "proxy/metadata.h"
#include "proxy/translate.h"

static bool shows(const struct proxy *proxy, uint32_t link, const struct dns_name *name,
                  const struct ip_addr *client)
{
    const struct policy *policy = &proxy->links[link].policy;
    return policy_admits(policy, client) && policy_shows_name(policy, name);
}

uint32_t locate_next_link(const struct proxy *proxy, const struct proxy_question *question,
                          const struct ip_addr *client, size_t *index)
{
    if (question->link != LINK_NONE)
        return (*index)++ == 0 ? question->link : LINK_NONE;
    const struct proxy_group *group = &proxy->groups[question->group];
    while (*index < group->link_count) {
        uint32_t link = group->links[(*index)++];
        if (shows(proxy, link, &question->name, client))
            return link;
    }
    return LINK_NONE;
}

size_t locate_link_count(const struct proxy *proxy, const struct proxy_question *question,
                         const struct ip_addr *client)
{
    size_t count = 0;
    for (size_t i = 0; locate_next_link(proxy, question, client, &i) != LINK_NONE;)
        count++;
    return count;
}

bool locate_shows_alike(const struct proxy *proxy, const struct proxy_question *question,
                        const struct ip_addr *a, const struct ip_addr *b)
{
    for (size_t i = 0, j = 0;;) {
        uint32_t link = locate_next_link(proxy, question, a, &i);
        if (link != locate_next_link(proxy, question, b, &j))
            return false;
        if (link == LINK_NONE)
            return true;
        const struct policy *policy = &proxy->links[link].policy;
        if (policy_hidden_from(policy, a) != policy_hidden_from(policy, b))
            return false;
    }
}

static bool has_more_links(const struct proxy *proxy, const struct zone *zone, size_t links_max)
{
    return zone_has_group(zone) && proxy->groups[zone->group].link_count > links_max;
}

static enum answer_source give_up(struct locate_result *located)
{
    located->needs_more_links = true;
    return SOURCE_NONE;
}

/*
 * Whether `client` may query the zone. In a group, one link that admits the client is enough, and
 * only the first `links_max` links are tried.
 */
static bool admits(const struct proxy *proxy, const struct zone_match *match,
                   const struct ip_addr *client, size_t links_max)
{
    if (!zone_has_group(match->zone))
        return match->link == LINK_NONE || policy_admits(&proxy->links[match->link].policy, client);
    const struct proxy_group *group = &proxy->groups[match->zone->group];
    for (size_t i = 0; i < MIN(group->link_count, links_max); i++) {
        if (policy_admits(&proxy->links[group->links[i]].policy, client))
            return true;
    }
    return false;
}

/* A group's zone has only PTR lists. The instances that they name are in the links' own zones. */
static enum answer_source locate_in_group(const struct proxy *proxy, const struct ip_addr *client,
                                          size_t links_max, struct locate_result *located)
{
    struct proxy_question *question = &located->question;
    enum mdns_shape shape = mdns_shape_of(&question->name);
    size_t index = 0;
    if ((shape != MDNS_BROWSE && shape != MDNS_TYPE_LIST) ||
        (question->type != DNS_PTR && question->type != DNS_ANY))
        return SOURCE_NONE;
    if (has_more_links(proxy, located->match.zone, links_max))
        return give_up(located);
    question->type = DNS_PTR;
    question->gathered = true;
    return locate_next_link(proxy, question, client, &index) == LINK_NONE ? SOURCE_HIDDEN
                                                                          : SOURCE_LINKS;
}

/* Sets `match` to our zone above `apex`, which holds the DS record. False if there is none. */
static bool find_parent(const struct proxy *proxy, const struct dns_name *apex,
                        struct zone_match *match)
{
    size_t first = 1U + apex->wire[0];
    struct dns_name above;
    struct zone_match found;
    dns_name_set(&above, apex->wire + first, apex->len - first);
    if (!zones_find(&proxy->zones, &above, &found))
        return false;
    *match = found;
    match->apex_at += first;
    return true;
}

static enum answer_source source_of(const struct proxy *proxy, const struct dns_name *name,
                                    uint16_t type, const struct ip_addr *client, size_t links_max,
                                    struct locate_result *located)
{
    struct zone_match *match = &located->match;
    struct proxy_question *question = &located->question;
    bool is_ours = zones_find(&proxy->zones, name, match);
    if ((!is_ours || match->zone->kind == ZONE_DOMAIN) && domain_locate(proxy, name, type, located))
        return located->source;
    if (!is_ours)
        return SOURCE_FOREIGN;
    if (!admits(proxy, match, client, links_max))
        return has_more_links(proxy, match->zone, links_max) ? give_up(located) : SOURCE_PROHIBITED;
    if (match->apex_at == 0)
        return type == DNS_DS && proxy_is_signed(proxy) && find_parent(proxy, name, match)
                   ? SOURCE_CUT
                   : SOURCE_APEX;
    if (metadata_find_service(proxy, name, match, &located->service))
        return SOURCE_SERVICE;
    if (metadata_owns(name, match))
        return metadata_find_browse(proxy, name, match, &located->browse) ? SOURCE_BROWSE_LIST
                                                                          : SOURCE_NONE;
    if ((match->link == LINK_NONE && !zone_has_group(match->zone)) ||
        metadata_reserves_type(proxy, type) || !translate_question(name, match, &question->name))
        return SOURCE_NONE;

    question->link = match->link;
    question->group = match->zone->group;
    question->type = asks_for_types(type) ? DNS_ANY : type;
    if (match->zone->kind == ZONE_GROUP)
        return locate_in_group(proxy, client, links_max, located);
    if (has_more_links(proxy, match->zone, links_max))
        return give_up(located);
    question->gathered =
        asks_for_types(type) || (!proxy->timing.literal && mdns_is_shared(&question->name, type));
    return match->link == LINK_NONE ||
                   policy_shows_name(&proxy->links[match->link].policy, &question->name)
               ? SOURCE_LINKS
               : SOURCE_HIDDEN;
}

bool locate_within(const struct proxy *proxy, const struct dns_name *name, uint16_t type,
                   const struct ip_addr *client, size_t links_max, struct locate_result *located)
{
    struct dns_name folded;
    dns_name_fold(&folded, name);
    located->match.zone = NULL;
    located->directory = NULL;
    located->holder.node = NULL;
    located->is_cut = located->needs_more_links = false;
    located->source = source_of(proxy, &folded, type, client, links_max, located);
    if (located->source == SOURCE_LINKS)
        located->question.capitals = dns_capitals_of(name, located->match.apex_at);
    return !located->needs_more_links;
}

void locate(const struct proxy *proxy, const struct dns_name *name, uint16_t type,
            const struct ip_addr *client, struct locate_result *located)
{
    locate_within(proxy, name, type, client, SIZE_MAX, located);
}
