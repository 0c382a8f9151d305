/*
 * Caches parsed values by YAML node. Thousands of links may take one long list from `link-defaults`
 * or from an entry with a VLAN range. They share one copy of the list, unless it has a placeholder
 * and so differs for each link.
 *
 * Only the thread that is loading the configuration may call.
 */
#pragma once

#include "config/field.h"

/* Parses `field` into `value`. The result must not depend on which link is being read. */
typedef void reuse_reader(const struct field *field, void *value);

/*
 * Fills the `size` bytes of `value` by calling `reader`, or with the cached result of an earlier
 * call for the same field and reader. If the field is absent, `value` is left as it was.
 */
void reuse_read(const struct field *field, reuse_reader *reader, void *value, size_t size);

/* Returns true only on the first call for a field, so that a warning about it is logged once. */
bool reuse_is_first(const struct field *field);
