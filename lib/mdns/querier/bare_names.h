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

/*
 * Remembers which device has each host name in ".local". A device does not defend its name against
 * the bare form, and its address is often not cached, so the cache alone cannot tell. The table has
 * a fixed size, and a name that shares its slot with a later one is forgotten.
 */
struct mdns_host_owners {
    struct mdns_host_owner *slots;
};

/* Returns false if there is no memory. */
bool mdns_host_owners_init(struct mdns_host_owners *owners);
void mdns_host_owners_free(struct mdns_host_owners *owners);

/*
 * Call this for an address of `host`, or an SRV record that points to it, that is not bare. An
 * address gives its sender the name for MDNS_TTL_MAX, or until a goodbye. An SRV record gives its
 * sender a free name for the record's TTL.
 */
void mdns_host_owners_note(struct mdns_host_owners *owners, uint32_t link,
                           const struct dns_name *host, const struct mdns_heard *heard, msec_t now);

/* Adds ".local" to a bare owner of an A, AAAA or NSEC record. Returns whether it was bare. */
bool mdns_qualify_owner(struct dns_name *owner, uint16_t type);

/*
 * Adds ".local" to the target of an SRV record or of a reverse PTR record, if it is bare. Returns
 * whether it was. `owner` is folded, and `rdata` holds the expanded RDATA.
 */
bool mdns_qualify_target(const struct dns_name *owner, uint16_t type, struct writer *rdata);

/* Whether another device than `sender` has the name of `host` in ".local". */
bool mdns_bare_name_is_taken(const struct mdns_host_owners *owners, struct mdns_cache *cache,
                             uint32_t link, const struct dns_name *host,
                             const struct mdns_device *sender, msec_t now);

/*
 * Call this when `sender` uses the name of `host` in ".local". Ends the addresses that other
 * devices gave for the bare name, and returns their number.
 */
size_t mdns_bare_name_take_over(struct mdns_cache *cache, uint32_t link,
                                const struct dns_name *host, const struct mdns_device *sender,
                                msec_t now);
