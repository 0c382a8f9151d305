/* The names that Multicast DNS speaks for. */
#pragma once

#include "dns/name.h"
#include "net/addr.h"

extern const struct dns_name mdns_local;
extern const struct dns_name reverse_roots[IP_FAMILIES]; /* in-addr.arpa and ip6.arpa */

/* Whether a proxy could ever be asked for the name: it is under "local" or a reverse root. */
bool mdns_owns(const struct dns_name *name);
