/* The records that describe a zone rather than come from its link (RFC 8766 6). */
#pragma once

#include "dns/builder.h"
#include "proxy/proxy.h"

#define METADATA_SIGNED_TYPE_MAX 271 /* a denial must list every type that may exist */

/*
 * No device may speak of zone cuts (6.3). In a signed zone it may not speak of DNSSEC either, nor
 * have a type that a validator would rewrite or follow.
 */
static inline bool metadata_reserves_type(const struct proxy *proxy, uint16_t type)
{
    return type == DNS_SOA || type == DNS_NS || type == DNS_DS ||
           (proxy_is_signed(proxy) &&
            (type > METADATA_SIGNED_TYPE_MAX || type == DNS_SIG || type == DNS_NXT ||
             type == DNS_A6 || type == DNS_DNAME || type == DNS_RRSIG || type == DNS_DNSKEY ||
             type == DNS_NSEC3PARAM || type == DNS_CDS || type == DNS_CDNSKEY));
}

/* Nor is a device's own NSEC ever passed on (5.5.3). */
static inline bool metadata_passes_type(const struct proxy *proxy, uint16_t type)
{
    return !metadata_reserves_type(proxy, type) && type != DNS_NSEC && type != DNS_NSEC3;
}

/*
 * Whether a name below the apex is about the zone itself, and so gets an immediate answer and
 * never reaches the link. `name` is folded.
 */
bool metadata_owns(const struct dns_name *name, const struct zone_match *match);

/* Whether the name is that of a service which is on (6.4), and which. */
bool metadata_find_service(const struct proxy *proxy, const struct dns_name *name,
                           const struct zone_match *match, enum zone_service *service);

/* Whether such a name has a list of domains to browse (5.2.1 and 6.5), and which. */
bool metadata_find_browse(const struct proxy *proxy, const struct dns_name *name,
                          const struct zone_match *match, enum browse_kind *kind);

/* These return false if the records do not fit. */
bool metadata_put_soa(const struct proxy *proxy, struct dns_builder *reply,
                      enum dns_section section, const struct dns_name *apex);
bool metadata_put_ns(const struct proxy *proxy, struct dns_builder *reply,
                     const struct dns_name *apex);
bool metadata_put_service(const struct proxy *proxy, struct dns_builder *reply,
                          const struct dns_name *owner, enum zone_service service);

/* Leaves out the zones of links that `client` may not see. */
bool metadata_put_browse(const struct proxy *proxy, struct dns_builder *reply,
                         const struct dns_name *owner, const struct zone_match *match,
                         enum browse_kind kind, const struct ip_addr *client);
