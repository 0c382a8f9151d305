/*
 * The proxy's configuration, as the answer function (answer.h) reads it: zones, links, groups and
 * server settings. A `struct proxy` does not change once it is published, so any thread may read
 * it. A reload builds a new one, and frees the old one after an RCU grace period.
 */
#pragma once

#include "dnssec/key.h"
#include "mdns/timing.h"
#include "proxy/antispoof.h"
#include "proxy/policy.h"
#include "proxy/zones.h"
#include "zeroconf/directory.h"

/* In seconds: the highest TTL of any record, and the TTL of negative answers (RFC 8766 5.5.1). */
#define PROXY_TTL 10

#define PROXY_UDP_SIZE_MAX    4096 /* the highest `server.udp-size` */
#define PROXY_GROUP_LINKS_MAX 512
/* The most domains in one browse list, so that any list fits a message (RFC 8766 5.2.1). */
#define PROXY_BROWSE_MAX 240

/* The domain enumeration queries (RFC 6763 11): browse, default browse and legacy browse. */
enum browse_kind { BROWSE_B, BROWSE_DB, BROWSE_LB };
#define BROWSE_KINDS 3

struct browse_domain {
    const struct dns_name *name;
    uint32_t link; /* the link whose zone this is, or LINK_NONE */
};

/* A browse list: the answer to one domain enumeration query. No domain appears twice. */
struct browse_list {
    const struct browse_domain *domains;
    size_t count;
};

/* The settings of one link. */
struct proxy_link {
    /* The names that replace "local", in the case that the operator wrote. */
    struct dns_name zone;            /* for service names */
    struct dns_name host_zone;       /* for host names; may equal `zone` */
    const struct ip_prefix *subnets; /* host bits may be set */
    size_t subnet_count;
    struct policy policy;
    /*
     * The link is a local store of SRP registrations. All of its records are in the cache, so it is
     * never asked.
     */
    bool is_local_store;
    struct browse_list browse[BROWSE_KINDS];
};

/* A zone in which one browse covers several links. */
struct proxy_group {
    struct dns_name zone;
    uint32_t *links; /* link ids: at least one, and none twice */
    size_t link_count;
};

/* The proxy's own services, which a zone's SRV records offer (RFC 8766 6.4, RFC 9665 3.1.1). */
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
    bool last_bytes[UINT8_MAX + 1]; /* by last byte: lets most addresses skip the search of `all` */
    struct prefix_set all;
};

struct proxy {
    struct zones zones;
    struct proxy_link *links; /* indexed by link id */
    struct proxy_group *groups;
    size_t group_count;
    struct mdns_timing timing;
    struct prefix_set allow;        /* the clients that may query; all others get REFUSED */
    struct prefix_set forwards_for; /* the clients whose queries for other names are forwarded */
    struct dns_name *name_servers;  /* the NS set: this proxy first, then the other proxies */
    size_t name_server_count;
    struct dns_name contact;                    /* the SOA's RNAME */
    uint16_t service_ports[ZONE_SERVICE_KINDS]; /* 0 for a service that is off */
    bool hides_push;   /* `push.advertise` is false: DNS Push is served, but has no SRV record */
    uint16_t udp_size; /* the longest reply over UDP, and what EDNS advertises */
    uint16_t extra_types_max; /* how many extra types of a query are answered (RFC 10029) */
    struct antispoof_settings antispoof;
    struct broadcasts broadcasts;
    struct dnssec_keys keys; /* none if the zones are not signed */
    /* Both are zero unless the proxy is in a cluster. The directory is replaced under RCU. */
    struct dns_name domain;
    const struct directory *_Atomic const *directory;
};

static inline bool proxy_is_signed(const struct proxy *proxy)
{
    return proxy->keys.count > 0;
}

/* Whether `addr` is a broadcast address of a configured subnet. No reply may be sent to one. */
static inline bool proxy_is_broadcast(const struct proxy *proxy, const struct ip_addr *addr)
{
    return proxy->broadcasts.last_bytes[addr->bytes[3]] &&
           prefix_set_contains(&proxy->broadcasts.all, addr);
}
