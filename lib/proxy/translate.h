/*
 * Translates names between a link's "local" and the link's zones (RFC 8766 5.5). Labels are copied
 * byte for byte, with no change of encoding (5.5.4). Any thread may call these functions.
 */
#pragma once

#include "proxy/proxy.h"

extern const struct dns_name translate_union_zone; /* default.service.arpa */

/*
 * Sets `local` to the name to ask the link for: printer.ZONE becomes printer.local, and a reverse
 * name stays as it is. Both names are folded. Returns false if the result would exceed 255 bytes.
 */
bool translate_question(const struct dns_name *name, const struct zone_match *match,
                        struct dns_name *local);

/*
 * Copies uncompressed RDATA to `out`, and moves each ".local" name in it to the link's service zone
 * or host zone, or to default.service.arpa. `kind` is that of the zone that the client asked in.
 * Returns false if a name would exceed 255 bytes.
 */
bool translate_rdata(const struct proxy_link *link, enum zone_kind kind, uint16_t type,
                     struct reader in, struct writer *out);

/*
 * Moves a service type from "local" to a group's zone, in place. Returns false if `type` is not a
 * service type, or if the result would be too long.
 */
bool translate_group_type(struct dns_name *type, const struct dns_name *zone);
