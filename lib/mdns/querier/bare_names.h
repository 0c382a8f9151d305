/*
 * Learns the records of a device that leaves ".local" off its host name. Such a name, for example
 * "vacuum-1", is a bare name. It is cached as "vacuum-1.local", so all other code treats it like
 * any host. The records are marked, because the device may answer only to the bare name, and
 * because a device that really has the name in ".local" takes precedence.
 *
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "mdns/cache/cache.h"

/* Adds ".local" to the owner of an A, AAAA or NSEC record, if it is bare. Returns whether it was.
 */
bool mdns_qualify_owner(struct dns_name *owner, uint16_t type);

/*
 * Adds ".local" to the target of an SRV record or of a reverse PTR record, if it is bare. Returns
 * whether it was. `owner` is folded, and `rdata` holds the expanded RDATA.
 */
bool mdns_qualify_target(const struct dns_name *owner, uint16_t type, struct writer *rdata);

/* Whether another device than `sender` has an address for `host` under its name in ".local". */
bool mdns_bare_name_is_taken(struct mdns_cache *cache, uint32_t link, const struct dns_name *host,
                             const struct mdns_device *sender, msec_t now);

/*
 * Call this when `sender` uses the name of `host` in ".local". Ends the addresses that other
 * devices gave for the bare name, and returns their number.
 */
size_t mdns_bare_name_take_over(struct mdns_cache *cache, uint32_t link,
                                const struct dns_name *host, const struct mdns_device *sender,
                                msec_t now);
