/* Names between a link and its zones (RFC 8766 5.5). Labels pass byte for byte (5.5.4). */
#pragma once

#include "proxy/proxy.h"

extern const struct dns_name translate_union_zone; /* default.service.arpa */

/* The name to ask the link for; both are folded. False if it would be too long to exist. */
bool translate_question(const struct dns_name *name, const struct zone_match *match,
                        struct dns_name *local);

/*
 * Copies expanded RDATA with its ".local" names rewritten, for a query in a zone of `kind`.
 * False if a name would pass 255 bytes.
 */
bool translate_rdata(const struct proxy_link *link, enum zone_kind kind, uint16_t type,
                     struct reader in, struct writer *out);

/* Moves a service type from "local" to a group's zone. False if it is no type, or does not fit. */
bool translate_group_type(struct dns_name *type, const struct dns_name *zone);
