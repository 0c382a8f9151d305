/*
 * The administrative records of a zone (RFC 8766 6): SOA, NS, the SRV records of the proxy's own
 * services, and domain enumeration. They come from the configuration, and no device on a link can
 * supply or override them. Any online RCU reader may call these functions.
 */
#pragma once

#include "dns/builder.h"
#include "proxy/proxy.h"

/*
 * The highest type that a signed zone serves. There is a limit because the NSEC record of a denial
 * must list every type that could exist.
 */
#define METADATA_SIGNED_TYPE_MAX 271

/*
 * Whether a device's records of this type are never served, and the link is never asked for them.
 * SOA, NS and DS are reserved because they would make a zone cut (RFC 8766 6.3). A signed zone also
 * reserves the DNSSEC types, and types that a validator would rewrite or follow.
 */
static inline bool metadata_reserves_type(const struct proxy *proxy, uint16_t type)
{
    return type == DNS_SOA || type == DNS_NS || type == DNS_DS ||
           (proxy_is_signed(proxy) &&
            (type > METADATA_SIGNED_TYPE_MAX || type == DNS_SIG || type == DNS_NXT ||
             type == DNS_A6 || type == DNS_DNAME || type == DNS_RRSIG || type == DNS_DNSKEY ||
             type == DNS_NSEC3PARAM || type == DNS_CDS || type == DNS_CDNSKEY));
}

/*
 * Whether a device's records of this type may be served. That excludes the reserved types, and a
 * device's own NSEC and NSEC3 records (RFC 8766 5.5.3).
 */
static inline bool metadata_passes_type(const struct proxy *proxy, uint16_t type)
{
    return !metadata_reserves_type(proxy, type) && type != DNS_NSEC && type != DNS_NSEC3;
}

/*
 * Whether a name below the apex is administrative, such as _dns-llq._udp.ZONE. Such a name is
 * answered at once, and the link is never asked. `name` is folded.
 */
bool metadata_owns(const struct dns_name *name, const struct zone_match *match);

/*
 * Whether the name is that of the SRV record of DNS Push, and only `push.advertise` denies it.
 * `name` may be in any case.
 */
bool metadata_hides_push(const struct proxy *proxy, const struct dns_name *name,
                         const struct zone_match *match);

/* Whether the name is that of an advertised service (RFC 8766 6.4). If so, sets `*service`. */
bool metadata_find_service(const struct proxy *proxy, const struct dns_name *name,
                           const struct zone_match *match, enum zone_service *service);

/*
 * Whether the name has a list of browse domains (RFC 8766 5.2.1 and 6.5), as b._dns-sd._udp.ZONE
 * may. If so, sets `*kind`.
 */
bool metadata_find_browse(const struct proxy *proxy, const struct dns_name *name,
                          const struct zone_match *match, enum browse_kind *kind);

/* Each metadata_put function appends records to `reply`, and returns false if they do not fit. */
bool metadata_put_soa(const struct proxy *proxy, struct dns_builder *reply,
                      enum dns_section section, const struct dns_name *apex);
bool metadata_put_ns(const struct proxy *proxy, struct dns_builder *reply,
                     const struct dns_name *apex);
bool metadata_put_service(const struct proxy *proxy, struct dns_builder *reply,
                          const struct dns_name *owner, enum zone_service service);

/* Appends the PTR records of a list, without the zones of links that `client` may not see. */
bool metadata_put_browse(const struct proxy *proxy, struct dns_builder *reply,
                         const struct dns_name *owner, const struct zone_match *match,
                         enum browse_kind kind, const struct ip_addr *client);
