/* Sorts the records of an update into the instructions of RFC 9665 3.3.1. Only update.c needs this.
 */
#pragma once

#include "srp/update.h"

/* `in` stands at the first of `count` records, which are well formed and within `zone`. */
enum srp_outcome srp_read_instructions(struct srp_update *update, struct reader in, unsigned count,
                                       const struct dns_name *zone, const struct srp_terms *terms,
                                       msec_t now);
