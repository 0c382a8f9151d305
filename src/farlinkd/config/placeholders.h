/*
 * Replaces the placeholders in a value: "{vlan}" in any value of a link, and "{name}" and "{slug}"
 * in a value that the link takes from `link-defaults`.
 *
 * Braces are also legal in a name, and a configuration that loaded in an earlier release must keep
 * its meaning. So an unknown placeholder in `link-defaults` is a fault unless the configuration is
 * valid with the braces as plain text, and uses nothing that sets `source->has_strict_braces`. One
 * that is close to a known placeholder, such as "{nmae}", is always a fault.
 *
 * Only the thread that is loading the configuration may call.
 */
#pragma once

#include "config/field.h"

/*
 * Writes `text` to `copy` with its placeholders replaced. If `is_domain` is set, a link's name is
 * escaped and shortened so that it stays within one label.
 */
void placeholders_expand(const struct field *field, const char *text, bool is_domain,
                         char copy[FIELD_TEXT_SIZE]);

/* Returns the message about an unknown placeholder that was seen in this field, or NULL. */
const char *placeholders_fault_in(const struct field *field);

/* Reports an unknown placeholder, if there was one. Call this once all links have been read. */
void placeholders_finish(const struct config_source *source);
