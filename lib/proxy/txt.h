/* TXT data on its way off the link (RFC 8766 5.5.5). */
#pragma once

#include "proxy/policy.h"

/* Rewriting never takes a record past this, the most that RFC 6763 6.2 allows for. */
#define TXT_REWRITTEN_MAX 8900

/*
 * Copies well-formed TXT RDATA without the keys of `omission`, and with the ".local" host of each
 * URL moved to `host_zone`. Either may be NULL. `out` has room for TXT_REWRITTEN_MAX and for `in`.
 *
 * Returns the number of strings that were left as they came, since they would not have fitted.
 */
unsigned txt_translate(const struct txt_omission *omission, const struct dns_name *host_zone,
                       struct reader in, struct writer *out);
