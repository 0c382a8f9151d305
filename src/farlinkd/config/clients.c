/* Reads which clients may see a link, and which can reach its private addresses. See links.h. */
#include "config/links.h"
#include "config/prefixes.h"
#include "config/reuse.h"

#define PREFIXES_MAX 1024

/* A `realm` list as it is written, before a link's own subnets are added. */
struct realm {
    struct prefixes prefixes;
    struct prefix_set *set; /* shared by the links that add nothing; empty until one needs it */
};

static void read_clients(const struct field *list, void *value)
{
    struct prefixes prefixes = prefixes_read(list, PREFIXES_MAX);
    if (prefixes.count == 0)
        field_fail(list, "is empty, which would refuse everyone; leave it out to admit all");
    *(struct prefix_set *)value = prefixes_to_link_set(list, &prefixes);
}

static void read_realm(const struct field *list, void *value)
{
    struct realm *realm = value;
    realm->prefixes = prefixes_read(list, PREFIXES_MAX);
    realm->set = field_alloc_scratch(list, 1, sizeof(*realm->set));
}

static bool covers(const struct prefixes *prefixes, const struct ip_prefix *subnet)
{
    for (size_t i = 0; i < prefixes->count; i++) {
        const struct ip_prefix *prefix = &prefixes->all[i];
        if (prefix->len <= subnet->len && ip_prefix_contains(prefix, &subnet->addr))
            return true;
    }
    return false;
}

/*
 * Returns the prefixes in `list` together with the link's own subnets. If the list already covers
 * those subnets, the link shares one set with the other links that use the list.
 */
static struct prefix_set realm_of(const struct field *list, const struct config_link *link)
{
    struct realm realm = {0};
    reuse_read(list, read_realm, &realm, sizeof(realm));
    if (!field_present(list) || !realm.set)
        return (struct prefix_set){0};

    struct ip_prefix all[PREFIXES_MAX + CONFIG_SUBNETS_MAX];
    struct prefixes combined = {all, realm.prefixes.count};
    for (size_t i = 0; i < link->subnet_count; i++) {
        if (!covers(&realm.prefixes, &link->subnets[i]))
            all[combined.count++] = link->subnets[i];
    }
    /* An empty set would stand for every client, the opposite of what was written. */
    if (combined.count == 0)
        field_fail(list,
                   "is empty, and link %s has no addresses, so no client would be in it; leave it "
                   "out for all clients",
                   link->name);
    if (combined.count == realm.prefixes.count) {
        if (realm.set->count == 0)
            *realm.set = prefixes_to_link_set(list, &realm.prefixes);
        return *realm.set;
    }
    for (size_t i = 0; i < realm.prefixes.count; i++)
        all[i] = realm.prefixes.all[i];
    return prefixes_to_link_set(list, &combined);
}

static void read_realms(const struct field *realm, const struct config_link *link,
                        struct prefix_set realms[IP_FAMILIES])
{
    if (!field_is_mapping(realm)) {
        realms[IP_V4] = realms[IP_V6] = realm_of(realm, link);
        return;
    }
    field_check_keys(realm, "ipv4 ipv6");
    struct field ipv4 = field_get(realm, "ipv4");
    struct field ipv6 = field_get(realm, "ipv6");
    realms[IP_V4] = realm_of(&ipv4, link);
    realms[IP_V6] = realm_of(&ipv6, link);
}

void link_read_clients(const struct link_entry *entry, uint32_t link_id)
{
    struct config *config = entry->mapping.source->config;
    struct policy *policy = &config->proxy.links[link_id].policy;
    struct field clients = link_setting(entry, "clients");
    struct field suppress = link_setting(entry, "suppress-unusable");
    struct field realm = link_setting(entry, "realm");
    reuse_read(&clients, read_clients, &policy->clients, sizeof(policy->clients));
    policy->suppress = field_flag(&suppress, true);
    read_realms(&realm, &config->links[link_id], policy->realms);
    bool has_realm = policy->realms[IP_V4].count > 0 || policy->realms[IP_V6].count > 0;
    if (has_realm && !policy->suppress && reuse_is_first(&realm))
        field_warn(&realm, "has no effect where suppress-unusable is false, as on link %s",
                   config->links[link_id].name);
}
