/* The names that Multicast DNS speaks for. */
#pragma once

#include "dns/name.h"
#include "net/addr.h"

extern const struct dns_name mdns_local;
extern const struct dns_name reverse_roots[IP_FAMILIES]; /* in-addr.arpa and ip6.arpa */

/* Whether a proxy could ever be asked for the name: it is under "local" or a reverse root. */
bool mdns_owns(const struct dns_name *name);

/* What a name is for, going by its form alone (RFC 6763 7 and 9). */
enum mdns_shape {
    MDNS_HOST,      /* and whatever fits nothing below */
    MDNS_INSTANCE,  /* Lobby._ipp._tcp.local */
    MDNS_BROWSE,    /* _ipp._tcp.local, or _universal._sub._ipp._tcp.local */
    MDNS_TYPE_LIST, /* _services._dns-sd._udp.local */
    MDNS_ADDRESS,   /* the reverse name of a whole address */
    MDNS_BRANCH,    /* only there for the names below it: _tcp, _sub, part of a reverse name */
};

/* These take a folded name. */
enum mdns_shape mdns_shape_of(const struct dns_name *name);

/* Where the service type, such as _ipp._tcp.local, starts in the name; -1 if it has none. */
int mdns_service_type_at(const struct dns_name *name);

/* Whether many devices may each hold part of the answer. */
bool mdns_is_shared(const struct dns_name *name, uint16_t type);

/* False where no device has such a record, so that asking would only make a client wait. */
bool mdns_is_plausible(const struct dns_name *name, uint16_t type);

/*
 * Reads the labels of a folded reverse name from `at` on, as a prefix of one octet or nibble for
 * each. False if they spell none.
 */
bool mdns_reverse_prefix(const struct dns_name *name, size_t at, struct ip_prefix *prefix);

/* The octet or nibble that a folded reverse label spells, or -1. */
int mdns_reverse_digit(const uint8_t *label, enum ip_family family);
