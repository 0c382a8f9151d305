/*
 * Thousands of links may take one long list from link-defaults or a range. They share one copy of
 * it, unless "{vlan}" makes each link's differ.
 */
#pragma once

#include "config/field.h"

/* What it stores may depend on the field's text, but not on the link that is being read. */
typedef void reuse_reader(const struct field *field, void *value);

/*
 * Fills the `size` bytes of `value` through `reader`, or with what that gave for this field
 * before. An absent field leaves them as they were.
 */
void reuse_read(const struct field *field, reuse_reader *reader, void *value, size_t size);

/* True only the first time that it is asked about a field, so that a warning is given once. */
bool reuse_is_first(const struct field *field);
