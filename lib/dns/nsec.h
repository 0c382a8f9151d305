/* NSEC and NSEC3 records that speak of one name and of no other (RFC 9824 3 and 4). */
#pragma once

#include "dns/builder.h"

/* Zeroed memory is the empty set. */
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

/* Adds the types in the bitmap of well-formed, expanded NSEC RDATA. */
void dns_type_set_add_listed(struct dns_type_set *set, const uint8_t *rdata, size_t len);

/* In these the zone's apex starts at `apex_at` in `name`. They return false if there is no room. */

bool dns_put_nsec(struct dns_builder *builder, enum dns_section section,
                  const struct dns_name *name, size_t apex_at, uint32_t ttl,
                  const struct dns_type_set *types);

/* Puts nothing if the apex is too long to have a hash in front of it. */
bool dns_put_nsec3(struct dns_builder *builder, enum dns_section section,
                   const struct dns_name *name, size_t apex_at, uint32_t ttl,
                   const struct dns_type_set *types);
