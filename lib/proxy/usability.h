/*
 * Usability marks let a reader skip the look-ups that decide whether a member of a long list is
 * shown. Without a mark, each member costs a look-up of its instance and another of its host (RFC
 * 8766 5.5.2), and a list of 3,000 costs milliseconds.
 *
 * A mark is the `usability` of the member's entry in the list's set. It says which clients can use
 * the member's host, and so it depends on the cache alone and not on the configuration. The control
 * thread keeps the marks up to date (resolve/usability_marks.h). Any online RCU reader may read
 * them.
 */
#pragma once

#include "mdns/cache/set.h"
#include "proxy/policy.h"

/* The low four bits of a mark. */
enum usability {
    USABILITY_UNMARKED,   /* the reader must look the member up */
    USABILITY_IRREGULAR,  /* likewise, since no mark can describe it: it has several hosts, say */
    USABILITY_ALWAYS,     /* every client is shown the member */
    USABILITY_NO_ADDRESS, /* the host has no address of one family, and the other is being asked */

    /* The host has no address that every client can use. Any of the next three may be added. */
    USABILITY_LIMITED = 8,
    USABILITY_PRIVATE = POLICY_HIDE_PRIVATE,           /* it has a private IPv4 address */
    USABILITY_UNIQUE_LOCAL = POLICY_HIDE_UNIQUE_LOCAL, /* it has a unique-local IPv6 address */
    USABILITY_UNSETTLED = 4,                           /* one family has not been asked for */
};

/* The other twelve bits are from the hash of the host's name, to find the members of a host. */
#define USABILITY_BITS        4
#define USABILITY_HOST_HASHES (1U << 12)

static inline uint16_t usability_mark(unsigned usability, uint64_t host_hash)
{
    return (uint16_t)(host_hash % USABILITY_HOST_HASHES << USABILITY_BITS | usability);
}

static inline unsigned usability_of(uint16_t mark)
{
    return mark % (1U << USABILITY_BITS);
}

static inline unsigned usability_host_hash(uint16_t mark)
{
    return mark >> USABILITY_BITS;
}

static inline uint16_t usability_load(const struct mdns_entry *entry)
{
    return atomic_load_explicit(&entry->usability, memory_order_relaxed);
}
