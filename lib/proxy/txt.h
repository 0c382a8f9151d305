/*
 * Rewrites a device's TXT data for clients off the link (RFC 8766 5.5.5): leaves out configured
 * keys, and replaces ".local" in URLs. Any thread may call this.
 */
#pragma once

#include "proxy/policy.h"

/* Rewriting never grows a record past this many bytes, the most that RFC 6763 6.2 allows for. */
#define TXT_REWRITTEN_MAX 8900

/*
 * Copies well-formed TXT RDATA without the keys of `omission`, and moves the ".local" host of each
 * URL to `host_zone`. Either of the two may be NULL. `out` must have room for the larger of
 * TXT_REWRITTEN_MAX and the length of `in`.
 *
 * Returns the number of strings whose URLs were not rewritten, because the string or the record
 * would have become too long.
 */
unsigned txt_translate(const struct txt_omission *omission, const struct dns_name *host_zone,
                       struct reader in, struct writer *out);
