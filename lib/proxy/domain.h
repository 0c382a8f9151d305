/* The network's domain, and the zones of other nodes, as the directory has them. */
#pragma once

#include "proxy/locate.h"

/*
 * `name` is folded, and either in a ZONE_DOMAIN or, with no zone in `located->match`, in none of
 * ours. False if the directory has nothing to say of it; it may still have filled in
 * `located->holder`.
 */
bool domain_locate(const struct proxy *proxy, const struct dns_name *name, uint16_t type,
                   struct locate_result *located);

/* The directory's list for `b` or `lb`, if `match` is the domain; otherwise NULL. */
const struct directory_list *domain_list(const struct proxy *proxy, const struct zone_match *match,
                                         enum browse_kind kind);
