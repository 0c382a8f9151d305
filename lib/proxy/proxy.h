/* What the answer function needs to know. It is built once, then only read, by any thread. */
#pragma once

#include "dnssec/key.h"
#include "mdns/timing.h"
#include "proxy/antispoof.h"
#include "proxy/policy.h"
#include "proxy/zones.h"
#include "zeroconf/directory.h"

#define PROXY_TTL 10 /* seconds, for every record and for negative answers (RFC 8766 5.5.1) */

#define PROXY_GROUP_LINKS_MAX 512
#define PROXY_BROWSE_MAX      240 /* domains in one list, so that any list fits a message (5.2.1) */

/* Domain enumeration (RFC 6763 11). */
enum browse_kind { BROWSE_B, BROWSE_DB, BROWSE_LB };
#define BROWSE_KINDS 3

struct browse_domain {
    const struct dns_name *name;
    uint32_t link; /* whose zone it is, or ZONE_NO_LINK */
};

/* No domain appears twice. */
struct browse_list {
    const struct browse_domain *domains;
    size_t count;
};

struct proxy_link {
    /* The names that replace "local", in the case that the operator wrote. */
    struct dns_name zone;
    struct dns_name host_zone;
    const struct ip_prefix *subnets; /* the proxy's own addresses on the link */
    size_t subnet_count;
    struct policy policy;
    bool is_local_store; /* of registrations: all that it has is in the cache, so it is never asked
                          */
    struct browse_list browse[BROWSE_KINDS];
};

/* A zone in which one browse covers several links. */
struct proxy_group {
    struct dns_name zone;
    uint32_t *links; /* at least one, and none twice */
    size_t link_count;
};

/* What a zone's SRV records can offer (RFC 8766 6.4, RFC 9665 3.1.1). */
enum zone_service {
    SERVICE_LLQ_UDP,
    SERVICE_LLQ_TCP,
    SERVICE_LLQ_TLS,
    SERVICE_PUSH_TLS,
    SERVICE_SRP_TCP,
    SERVICE_SRP_TLS
};
#define ZONE_SERVICE_KINDS 6

/* The broadcast addresses of the configured IPv4 subnets. */
struct broadcasts {
    bool endings[UINT8_MAX + 1]; /* their last bytes, which spare most clients the search */
    struct prefix_set all;
};

struct proxy {
    struct zones zones;
    struct proxy_link *links;
    struct proxy_group *groups;
    size_t group_count;
    struct mdns_timing timing;
    struct prefix_set allow;
    struct prefix_set forwards_for; /* the clients whose queries for other names are passed on */
    struct dns_name *name_servers;  /* ours first, then the fellow proxies */
    size_t name_server_count;
    struct dns_name contact;                    /* as the SOA's RNAME */
    uint16_t service_ports[ZONE_SERVICE_KINDS]; /* 0 for one that is off */
    uint16_t udp_size; /* the longest reply over UDP, and what EDNS advertises */
    struct antispoof_settings antispoof;
    struct broadcasts broadcasts;
    struct dnssec_keys keys;
    /* In a network of proxies; otherwise zero. The directory is replaced under RCU. */
    struct dns_name domain;
    const struct directory *_Atomic const *directory;
};

static inline bool proxy_is_signed(const struct proxy *proxy)
{
    return proxy->keys.count > 0;
}

static inline bool proxy_is_broadcast(const struct proxy *proxy, const struct ip_addr *addr)
{
    return proxy->broadcasts.endings[addr->bytes[3]] &&
           prefix_set_contains(&proxy->broadcasts.all, addr);
}
