/*
 * A link's policy: which service types, addresses and TXT keys the link shows, and to which
 * clients. A policy is built with the configuration and never changes, so any thread may read it.
 */
#pragma once

#include "dns/name.h"
#include "net/prefix_set.h"

/* A list of service types. Each name is folded and ends in "local", as in _ipp._tcp.local. */
struct service_types {
    struct dns_name *names;
    size_t count;
};

/* TXT keys that are left out for the instances of one type. */
struct txt_omission {
    struct dns_name type; /* as in `struct service_types` */
    const char **keys;    /* matched without regard to case */
    size_t key_count;
};

/* A zeroed policy shows everything to everyone, unchanged. */
struct policy {
    struct prefix_set clients; /* the clients that may see the link; empty for everyone */

    bool only_allowed; /* a type must be among `allowed` */
    struct service_types allowed;
    struct service_types denied; /* overrides `allowed` */

    /* Leave out records that are unusable off the link (RFC 8766 5.5.2). */
    bool suppress;
    /*
     * For each family, the clients that can reach the link's private IPv4 or unique-local IPv6
     * addresses. An empty set means all clients. The realms apply only with `suppress`.
     */
    struct prefix_set realms[IP_FAMILIES];

    /* Changes to TXT records (RFC 8766 5.5.5). */
    bool rewrite_urls; /* move the ".local" host of a URL to the link's host zone */
    struct txt_omission *omissions;
    size_t omission_count;
};

/* The kinds of address that are hidden from a client outside the link's realm. */
enum { POLICY_HIDE_PRIVATE = 1 << IP_V4, POLICY_HIDE_UNIQUE_LOCAL = 1 << IP_V6 };

/* Whether `client` may see the link at all. */
bool policy_admits(const struct policy *policy, const struct ip_addr *client);

/* The POLICY_HIDE bits for `client`. With NULL, every bit that any client could have. */
unsigned policy_hidden_from(const struct policy *policy, const struct ip_addr *client);

/*
 * Whether an address is shown to a client with the POLICY_HIDE bits `hidden`. With `suppress`,
 * link-local, loopback and unspecified addresses are shown to nobody.
 */
bool policy_shows_address(const struct policy *policy, unsigned hidden, const struct ip_addr *addr);

/*
 * Whether the service type in `name` is shown. A name with no service type, such as a host's, is
 * always shown. `name` is folded, as the link knows it.
 */
bool policy_shows_name(const struct policy *policy, const struct dns_name *name);

/* The TXT keys to leave out for the instance `name`, which is folded, or NULL if none are. */
const struct txt_omission *policy_omission(const struct policy *policy,
                                           const struct dns_name *name);
