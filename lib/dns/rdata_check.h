/*
 * Whether RDATA has the form that its type calls for. A resolver that knows a type refuses a whole
 * reply for one such record that is malformed, so none is passed on. Other types are opaque
 * (RFC 3597).
 */
#pragma once

#include "base/cursor.h"

/* `tail` is what follows the head and the names of the type's layout. */
bool dns_tail_is_valid(uint16_t type, struct reader tail);
