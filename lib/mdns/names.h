/*
 * Classifies the names that Multicast DNS covers, by their form alone. Any thread may call these
 * functions. A folded name is one in lower case.
 */
#pragma once

#include "dns/name.h"
#include "net/addr.h"

extern const struct dns_name mdns_local;
extern const struct dns_name reverse_roots[IP_FAMILIES]; /* in-addr.arpa and ip6.arpa */

/* Whether mDNS covers the name, that is, whether the name is below "local" or a reverse root. */
bool mdns_owns(const struct dns_name *name);

/*
 * Adds ".local" to a bare name: a host name of one label, such as "vacuum-1". Returns false, and
 * changes nothing, for any other name. "local" and labels that start with "_" are not host names.
 */
bool mdns_qualify(struct dns_name *name);

/* What a name is for, going by its form alone (RFC 6763 7 and 9). */
enum mdns_shape {
    MDNS_HOST,      /* also any name that fits no other shape */
    MDNS_INSTANCE,  /* Lobby._ipp._tcp.local */
    MDNS_BROWSE,    /* _ipp._tcp.local, or _universal._sub._ipp._tcp.local */
    MDNS_TYPE_LIST, /* _services._dns-sd._udp.local */
    MDNS_ADDRESS,   /* the reverse name of a whole address */
    MDNS_BRANCH,    /* an empty non-terminal: _tcp, _sub, part of a reverse name */
};

/* This function and the next three take a folded name. */
enum mdns_shape mdns_shape_of(const struct dns_name *name);

/*
 * Returns the offset of the service type, such as _ipp._tcp.local, in the name, or -1 if there is
 * none.
 */
int mdns_service_type_at(const struct dns_name *name);

/* Whether the records are shared (RFC 6762 2): many devices may each have part of the answer. */
bool mdns_is_shared(const struct dns_name *name, uint16_t type);

/*
 * Returns false if no device can have such a record, so that asking would only make a client wait.
 */
bool mdns_is_plausible(const struct dns_name *name, uint16_t type);

/*
 * Reads the labels of a folded reverse name, from offset `at` on, as an address prefix with one
 * octet or nibble for each label. For example, 2.0.192.in-addr.arpa gives 192.0.2.0/24. Returns
 * false if the labels are not such a prefix.
 */
bool mdns_reverse_prefix(const struct dns_name *name, size_t at, struct ip_prefix *prefix);

/* Returns the octet or nibble that a folded reverse label spells, or -1. */
int mdns_reverse_digit(const uint8_t *label, enum ip_family family);
