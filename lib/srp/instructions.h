/*
 * Checks that the records of a DNS Update form the instructions of an SRP Update (RFC 9665 3.3.1),
 * and builds the registration from them. Private to update.c; any thread may call it.
 */
#pragma once

#include "srp/update.h"

/*
 * Reads `count` records from `in`, and sets `update->host`, or on failure possibly `update->fault`.
 * The caller has checked that the records are well formed and within `zone`.
 */
enum srp_outcome srp_read_instructions(struct srp_update *update, struct reader in, unsigned count,
                                       const struct dns_name *zone, const struct srp_rules *rules,
                                       msec_t now);
