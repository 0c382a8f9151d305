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

/* The addresses that a client is not shown, beyond those that nobody off the link can use. */
enum { POLICY_HIDE_PRIVATE = 1 << IP_V4, POLICY_HIDE_UNIQUE_LOCAL = 1 << IP_V6 };

bool policy_admits(const struct policy *policy, const struct ip_addr *client);

/* The POLICY_HIDE bits for one client; with NULL, all that any client could have. */
unsigned policy_hidden_from(const struct policy *policy, const struct ip_addr *client);

bool policy_shows_address(const struct policy *policy, unsigned hidden, const struct ip_addr *addr);

/* These take a folded name as the link knows it. One with no service type in it is always shown. */
bool policy_shows_name(const struct policy *policy, const struct dns_name *name);

/* NULL if nothing is left out. */
const struct txt_omission *policy_omission(const struct policy *policy,
                                           const struct dns_name *name);
