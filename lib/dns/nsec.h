/*
 * Writes NSEC and NSEC3 records that list the types of one name and deny no other name (compact
 * denial of existence, RFC 9824 3 and 4). Any thread may call, and nothing here allocates.
 */
#pragma once

#include "dns/builder.h"

/* A set of record types. Zeroed memory is the empty set. */
struct dns_type_set {
    uint8_t bits[(UINT16_MAX + 1) / 8];
};

static inline void dns_type_set_add(struct dns_type_set *set, uint16_t type)
{
    set->bits[type / 8] |= (uint8_t)(0x80 >> type % 8);
}

static inline void dns_type_set_remove(struct dns_type_set *set, uint16_t type)
{
    set->bits[type / 8] &= (uint8_t) ~(0x80U >> type % 8);
}

/* Adds the types that an NSEC record lists. `rdata` is well formed and uncompressed. */
void dns_type_set_add_listed(struct dns_type_set *set, const uint8_t *rdata, size_t len);

/*
 * In both functions below, `apex_at` is the offset of the zone's apex in `name`. Both return false
 * if the record does not fit in the message.
 */

/* Appends an NSEC record whose next name is the immediate successor of `name`. */
bool dns_put_nsec(struct dns_builder *builder, enum dns_section section,
                  const struct dns_name *name, size_t apex_at, uint32_t ttl,
                  const struct dns_type_set *types);

/*
 * Appends an NSEC3 record that spans from the hash of `name` to that hash plus one. If the apex is
 * too long to take the hash as a further label, appends nothing and returns true.
 */
bool dns_put_nsec3(struct dns_builder *builder, enum dns_section section,
                   const struct dns_name *name, size_t apex_at, uint32_t ttl,
                   const struct dns_type_set *types);
