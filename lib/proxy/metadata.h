/* The records that describe a zone rather than come from its link (RFC 8766 6). */
#pragma once

#include "dns/builder.h"
#include "proxy/proxy.h"

/* No device may speak of zone cuts (6.3), and its NSEC must never be passed on (5.5.3). */
static inline bool metadata_reserves_type(uint16_t type)
{
    return type == DNS_SOA || type == DNS_NS || type == DNS_DS || type == DNS_NSEC ||
           type == DNS_NSEC3;
}

/*
 * Whether a question below the apex is about the zone itself, and so gets an immediate negative
 * answer and never reaches the link. `name` is folded.
 */
bool metadata_is_reserved(const struct dns_name *name, const struct zone_match *match,
                          uint16_t type);

/* These return false if the records do not fit. */
bool metadata_put_soa(const struct proxy *proxy, struct dns_builder *reply,
                      enum dns_section section, const struct dns_name *apex);
bool metadata_put_ns(const struct proxy *proxy, struct dns_builder *reply,
                     const struct dns_name *apex);
