/* What the answer function needs to know. It is built once, then only read, by any thread. */
#pragma once

#include "net/prefix_set.h"
#include "proxy/zones.h"

#define PROXY_TTL 10 /* seconds, for every record and for negative answers (RFC 8766 5.5.1) */

/* The names that replace "local" for one link, in the case that the operator wrote. */
struct proxy_link {
    struct dns_name zone;
    struct dns_name host_zone;
};

struct proxy {
    struct zones zones;
    struct proxy_link *links;
    struct prefix_set allow;
    struct dns_name *name_servers; /* ours first, then the fellow proxies */
    size_t name_server_count;
    struct dns_name contact; /* as the SOA's RNAME */
    uint16_t udp_size;       /* the longest reply over UDP, and what EDNS advertises */
};
