/*
 * Checks that RDATA has the wire format of its type. A resolver that knows a type rejects a whole
 * reply if one record of that type is malformed, so farlink passes no such record on. An unknown
 * type is opaque (RFC 3597). Any thread may call.
 */
#pragma once

#include "base/cursor.h"

/* Whether `tail` is well formed. It is the RDATA after the head and names of a `dns_layout`. */
bool dns_tail_is_valid(uint16_t type, struct reader tail);
