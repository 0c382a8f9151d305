/*
 * Reads lists of client prefixes, such as `server.allow`. A set lives as long as the
 * configuration, and a `struct prefixes` only until the load ends. The rules of field.h apply, also
 * for threads.
 */
#pragma once

#include "config/field.h"

#define ALLOW_MAX 65536 /* the most prefixes in an allow list */

struct prefixes {
    struct ip_prefix *all;
    size_t count;
};

/*
 * Reads up to `max` prefixes or single addresses. Returns none if the field is absent or invalid.
 */
struct prefixes prefixes_read(const struct field *list, size_t max);

/*
 * Makes a searchable set of the prefixes. The configuration owns the set, so links may share it. Do
 * not pass it to prefix_set_free().
 */
struct prefix_set prefixes_to_set(const struct field *field, const struct prefixes *prefixes);

/* The same for a set in a link's policy, which config_retire() frees. */
struct prefix_set prefixes_to_link_set(const struct field *field, const struct prefixes *prefixes);

/*
 * Reads an allow list, which must not be empty. The default is loopback, the private ranges, and
 * the subnets of all services and links.
 */
struct prefix_set prefixes_read_allowed(const struct field *list);

/* Fills `found` with the broadcast addresses of the IPv4 subnets of all services and links. */
void prefixes_find_broadcasts(const struct field *server, struct broadcasts *found);
