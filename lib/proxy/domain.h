/*
 * Answers that come from the cluster's directory (zeroconf/directory.h): the names in the cluster's
 * domain, and referrals to the zones of other nodes. Any online RCU reader may call these
 * functions.
 */
#pragma once

#include "proxy/locate.h"

/*
 * The part of locate() that consults the directory. `name` is folded, and `located->match` is
 * either a ZONE_DOMAIN or has no zone. Returns true if the directory decides the answer, and
 * `located->source` is then set. Even on false, `located->holder` may have been filled in: the apex
 * of a node's zone has that node's addresses.
 */
bool domain_locate(const struct proxy *proxy, const struct dns_name *name, uint16_t type,
                   struct locate_result *located);

/*
 * The directory's list of browse domains for the `b` or `lb` query (RFC 6763 11). Returns NULL for
 * `db`, or if `match` is not the cluster's domain.
 */
const struct directory_list *domain_list(const struct proxy *proxy, const struct zone_match *match,
                                         enum browse_kind kind);
