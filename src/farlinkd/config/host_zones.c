/*
 * Warns of zones in which programs cannot resolve a host name. A client finds a service in any
 * zone, but it then passes the SRV target to getaddrinfo(), which refuses rich text (RFC 8766 5.3).
 * See sections.h.
 */
#include <ctype.h>

#include "config/sections.h"

#define FAULT "which getaddrinfo() refuses, so programs find the services but cannot connect"
#define PLAIN "only letters, digits and hyphens"

/* The links, or local stores, that have the fault. */
struct tally {
    size_t count;
    uint32_t first;
};

/* glibc takes ASCII letters, digits, hyphens and underscores in a host name, and nothing else. */
static bool can_hold_hosts(const struct dns_name *zone)
{
    for (const uint8_t *label = zone->wire; *label; label += 1 + *label) {
        for (const uint8_t *at = label + 1; at <= label + *label; at++) {
            if (!isalnum(*at) && *at != '-' && *at != '_')
                return false;
        }
    }
    return true;
}

static struct tally count_faults(const struct config *config, const uint32_t *links, size_t count)
{
    struct tally tally = {0};
    for (size_t i = 0; i < count; i++) {
        if (!can_hold_hosts(&config->proxy.links[links[i]].host_zone) && tally.count++ == 0)
            tally.first = links[i];
    }
    return tally;
}

static void warn_of_links(const struct config *config)
{
    struct tally tally = count_faults(config, config->link_order, config->link_count);
    if (tally.count == 0)
        return;
    char zone[DNS_NAME_TEXT_SIZE];
    dns_name_format(&config->proxy.links[tally.first].host_zone, zone);
    const char *name = config->links[tally.first].name;
    if (!config->file)
        log_warning("host names are in \"%s\", " FAULT "; use a --zone that has " PLAIN, zone);
    else if (tally.count == 1)
        log_warning("%s: link %s has its host names in \"%s\", " FAULT
                    "; give it a host-zone that has " PLAIN,
                    config->file, name, zone);
    else
        log_warning("%s: link %s has its host names in \"%s\", " FAULT
                    "; %zu links have this fault; give each a host-zone that has " PLAIN
                    ", such as \"v{vlan}.example.com\" in link-defaults",
                    config->file, name, zone, tally.count);
}

static void warn_of_srp(const struct config *config)
{
    const struct srp_advertised_links *reach = &config->srp.reach;
    size_t stores = !config->srp.enabled ? 0 : reach->per_link ? reach->link_count : 1;
    struct tally tally = count_faults(config, reach->stores, stores);
    char zone[DNS_NAME_TEXT_SIZE];
    if (tally.count > 0)
        log_warning("%s: srp.zone: registered host names are in \"%s\", " FAULT
                    "; use a zone%s with " PLAIN,
                    config->file,
                    dns_name_format(&config->proxy.links[tally.first].host_zone, zone),
                    reach->per_link ? ", and link names for {link}," : "");
}

/* A node can get its domain from another node, so its own file need not show the fault. */
static void warn_of_new_domain(const struct config *config, const struct config *earlier)
{
    const struct dns_name *domain = &config->proxy.domain;
    char text[DNS_NAME_TEXT_SIZE];
    if (!dns_name_equal(domain, &earlier->proxy.domain) && !can_hold_hosts(domain))
        log_warning("generated zones have their host names under \"%s\", " FAULT
                    "; give the nodes a network.domain, or each link a host-zone, that has " PLAIN,
                    dns_name_format(domain, text));
}

void config_warn_of_host_zones(const struct config_source *source)
{
    const struct config *config = source->config;
    if (source->failed)
        return;
    if (source->rebuilt_from && !source->adopts_every_vlan) {
        warn_of_new_domain(config, source->rebuilt_from);
    } else if (source->adopts_every_vlan || !config->network.has_auto_vlans) {
        /* A file with `vlan: auto` is read twice, and only the second reading has every link. */
        warn_of_links(config);
        warn_of_srp(config);
    }
}
