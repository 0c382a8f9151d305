#include "proxy/metadata.h"

#include "mdns/names.h"
#include "proxy/domain.h"

/* RFC 8766 6.1. */
enum { SOA_SERIAL = 0, SOA_REFRESH = 7200, SOA_RETRY = 3600, SOA_EXPIRE = 86400 };

/* In the order of `enum zone_service`. */
static const char *const zone_services[] = {
    "\010_dns-llq\004_udp",      "\010_dns-llq\004_tcp",   "\014_dns-llq-tls\004_tcp",
    "\015_dns-push-tls\004_tcp", "\012_dnssd-srp\004_tcp", "\016_dnssd-srp-tls\004_tcp",
};

/*
 * The DNS Update services, which are always denied (RFC 8766 6.4). The LLQ and DNS Push names above
 * are denied while their service is off. The SRP names are not reserved, because a device on the
 * link may offer SRP too.
 */
static const char *const update_services[] = {
    "\013_dns-update\004_udp",
    "\013_dns-update\004_tcp",
    "\017_dns-update-tls\004_tcp",
};

/* Domain enumeration (RFC 6763 11). The first three are in the order of `enum browse_kind`. */
static const char *const enumerations[] = {
    "\001b\007_dns-sd\004_udp", "\002db\007_dns-sd\004_udp", "\002lb\007_dns-sd\004_udp",
    "\001r\007_dns-sd\004_udp", "\002dr\007_dns-sd\004_udp",
};

/* The length of the prefix that the first `len` bytes of `name` start with, or 0 if none does. */
static size_t match_prefix(const struct dns_name *name, size_t len, const char *const *prefixes,
                           size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (name->wire[0] != (uint8_t)prefixes[i][0] || name->wire[1] != (uint8_t)prefixes[i][1])
            continue;
        size_t prefix_len = strlen(prefixes[i]);
        if (prefix_len <= len && memcmp(name->wire, prefixes[i], prefix_len) == 0)
            return prefix_len;
    }
    return 0;
}

bool metadata_owns(const struct dns_name *name, const struct zone_match *match)
{
    size_t len = match->apex_at;
    /*
     * Enumeration labels need not touch the apex: in a reverse zone the subnet's address stands
     * between them (RFC 8766 6.5).
     */
    return match_prefix(name, len, zone_services, SERVICE_SRP_TCP) == len ||
           match_prefix(name, len, update_services, ARRAY_LEN(update_services)) == len ||
           match_prefix(name, len, enumerations, ARRAY_LEN(enumerations)) > 0;
}

static bool takes_registrations(const struct proxy *proxy, const struct zone_match *match)
{
    return match->zone->kind == ZONE_UNION ||
           (match->link != LINK_NONE && proxy->links[match->link].is_local_store);
}

bool metadata_find_service(const struct proxy *proxy, const struct dns_name *name,
                           const struct zone_match *match, enum zone_service *service)
{
    for (*service = 0; *service < ZONE_SERVICE_KINDS; ++*service) {
        if (match_prefix(name, match->apex_at, &zone_services[*service], 1) == match->apex_at)
            return proxy->service_ports[*service] != 0 &&
                   !(*service == SERVICE_PUSH_TLS && proxy->hides_push) &&
                   (*service < SERVICE_SRP_TCP || takes_registrations(proxy, match));
    }
    return false;
}

bool metadata_hides_push(const struct proxy *proxy, const struct dns_name *name,
                         const struct zone_match *match)
{
    const char *prefix = zone_services[SERVICE_PUSH_TLS];
    return proxy->hides_push && proxy->service_ports[SERVICE_PUSH_TLS] != 0 && match->zone &&
           match->apex_at == strlen(prefix) &&
           dns_equal_folded(name->wire, (const uint8_t *)prefix, match->apex_at);
}

bool metadata_put_service(const struct proxy *proxy, struct dns_builder *reply,
                          const struct dns_name *owner, enum zone_service service)
{
    uint8_t rdata[3 * sizeof(uint16_t) + DNS_NAME_MAX];
    struct writer out = writer_of(rdata, sizeof(rdata));
    write_u32(&out, 0); /* priority and weight */
    write_u16(&out, proxy->service_ports[service]);
    write_bytes(&out, proxy->name_servers[0].wire, proxy->name_servers[0].len);
    return dns_put_record(reply, DNS_ANSWER, owner, DNS_SRV, DNS_IN, PROXY_TTL, rdata, out.pos);
}

/*
 * Whether the reverse name from offset `at` on is the base address of one of the link's subnets.
 * Clients write the address in full, but a name without the trailing zeros matches too.
 */
static bool names_subnet(const struct proxy_link *link, const struct dns_name *name, size_t at)
{
    struct ip_prefix named;
    if (!mdns_reverse_prefix(name, at, &named))
        return false;
    for (size_t i = 0; i < link->subnet_count; i++) {
        struct ip_addr base = ip_prefix_first(&link->subnets[i]);
        if (ip_equal(&base, &named.addr))
            return true;
    }
    return false;
}

bool metadata_find_browse(const struct proxy *proxy, const struct dns_name *name,
                          const struct zone_match *match, enum browse_kind *kind)
{
    for (*kind = BROWSE_B; *kind < BROWSE_KINDS; ++*kind) {
        size_t len = match_prefix(name, match->apex_at, &enumerations[*kind], 1);
        if (len == 0)
            continue;
        if (match->link == LINK_NONE)
            return (zone_has_group(match->zone) || domain_list(proxy, match, *kind)) &&
                   len == match->apex_at;
        const struct proxy_link *link = &proxy->links[match->link];
        return (link->is_local_store || link->browse[*kind].count > 0) &&
               (match->zone->kind == ZONE_REVERSE ? names_subnet(link, name, len)
                                                  : len == match->apex_at);
    }
    return false;
}

bool metadata_put_browse(const struct proxy *proxy, struct dns_builder *reply,
                         const struct dns_name *owner, const struct zone_match *match,
                         enum browse_kind kind, const struct ip_addr *client)
{
    const struct directory_list *cluster_list =
        match->link == LINK_NONE ? domain_list(proxy, match, kind) : NULL;
    bool fits = true;
    for (size_t i = 0; cluster_list && fits && i < cluster_list->count; i++)
        fits = dns_put_record(reply, DNS_ANSWER, owner, DNS_PTR, DNS_IN, PROXY_TTL,
                              cluster_list->zones[i]->wire, cluster_list->zones[i]->len);
    if (cluster_list)
        return fits;
    /* A group or a local store lists only itself, so that it works as a DHCP search domain. */
    struct browse_domain self = {.link = LINK_NONE};
    struct browse_list list = {&self, 1};
    if (zone_has_group(match->zone))
        self.name = &proxy->groups[match->zone->group].zone;
    else if (proxy->links[match->link].is_local_store)
        self.name = &proxy->links[match->link].zone;
    else
        list = proxy->links[match->link].browse[kind];

    for (const struct browse_domain *domain = list.domains; list.count-- > 0; domain++) {
        if (domain->link != LINK_NONE && !policy_admits(&proxy->links[domain->link].policy, client))
            continue;
        if (!dns_put_record(reply, DNS_ANSWER, owner, DNS_PTR, DNS_IN, PROXY_TTL,
                            domain->name->wire, domain->name->len))
            return false;
    }
    return true;
}

bool metadata_put_soa(const struct proxy *proxy, struct dns_builder *reply,
                      enum dns_section section, const struct dns_name *apex)
{
    static const uint32_t numbers[] = {SOA_SERIAL, SOA_REFRESH, SOA_RETRY, SOA_EXPIRE, PROXY_TTL};
    uint8_t rdata[DNS_NAME_MAX + DNS_NAME_MAX + sizeof(numbers)];
    struct writer out = writer_of(rdata, sizeof(rdata));
    write_bytes(&out, proxy->name_servers[0].wire, proxy->name_servers[0].len);
    write_bytes(&out, proxy->contact.wire, proxy->contact.len);
    for (size_t i = 0; i < ARRAY_LEN(numbers); i++)
        write_u32(&out, numbers[i]);
    return dns_put_record(reply, section, apex, DNS_SOA, DNS_IN, PROXY_TTL, rdata, out.pos);
}

bool metadata_put_ns(const struct proxy *proxy, struct dns_builder *reply,
                     const struct dns_name *apex)
{
    for (size_t i = 0; i < proxy->name_server_count; i++) {
        const struct dns_name *server = &proxy->name_servers[i];
        if (!dns_put_record(reply, DNS_ANSWER, apex, DNS_NS, DNS_IN, PROXY_TTL, server->wire,
                            server->len))
            return false;
    }
    return true;
}
