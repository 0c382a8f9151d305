/* Lists of client prefixes. What these return lives as long as the configuration. */
#pragma once

#include "config/field.h"

#define ALLOW_MAX 65536 /* in an allow list */

struct prefixes {
    struct ip_prefix *all;
    size_t count;
};

/* Has no entries if the field is absent or wrong. */
struct prefixes prefixes_read(const struct field *list, size_t max);

/* The configuration owns the set, so links may share it, and prefix_set_free() is not for it. */
struct prefix_set prefixes_to_set(const struct field *field, const struct prefixes *prefixes);

/* An allow list. Its default is loopback, the private ranges and the configured subnets. */
struct prefix_set prefixes_read_allowed(const struct field *list);

void prefixes_find_broadcasts(const struct field *server, struct broadcasts *found);
