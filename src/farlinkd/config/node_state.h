/* What a node has learned or chosen, and keeps across restarts. With the file, it gives the names.
 */
#pragma once

#include <xxhash.h>

#include "dns/name.h"
#include "zeroconf/link_state.h"

/* A suffix holds only for the name that it was chosen for. */
struct chosen {
    uint32_t base; /* a checksum */
    uint32_t suffix;
};

static inline struct chosen chosen_of(const char *base, unsigned suffix)
{
    return (struct chosen){XXH32(base, strlen(base), 0), suffix};
}

/* 1 stands for none. */
static inline unsigned chosen_suffix(struct chosen chosen, const char *base)
{
    return chosen.base == chosen_of(base, 0).base ? MAX(chosen.suffix, 1) : 1;
}

struct node_link_state {
    struct chosen name;
    bool adopted; /* by `vlan: auto` */
    struct link_state_summary seen;
};

struct node_state {
    uint64_t id;
    uint64_t epoch;         /* of the shared registrations, once ours are all among them */
    struct dns_name domain; /* another node's, which is in force; or of length 0 */
    struct chosen node;
    uint32_t link_slots;
    struct node_link_state links[]; /* by number */
};
