/* What the operator lets a link show, and to whom. It is built once, then read by any thread. */
#pragma once

#include "dns/name.h"
#include "net/prefix_set.h"

/* Each is folded and ends in "local", as in _ipp._tcp.local. */
struct service_types {
    struct dns_name *names;
    size_t count;
};

/* TXT keys that are left out for the instances of one type. */
struct txt_omission {
    struct dns_name type; /* as in `struct service_types` */
    const char **keys;    /* in any case */
    size_t key_count;
};

/* Zeroed memory shows everything to everyone, unchanged. */
struct policy {
    struct prefix_set clients; /* empty: everyone */

    bool only_allowed; /* a type must be among `allowed` */
    struct service_types allowed;
    struct service_types denied; /* outweighs `allowed` */

    /* RFC 8766 5.5.2. The realms count only with `suppress`. */
    bool suppress;
    /* The clients that can reach the link's private IPv4 or unique-local addresses. Empty: all. */
    struct prefix_set realms[IP_FAMILIES];

    /* RFC 8766 5.5.5. */
    bool rewrite_urls;
    struct txt_omission *omissions;
    size_t omission_count;
};
