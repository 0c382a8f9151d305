/*
 * What a node of a network has learned or chosen, and keeps across restarts. The node's names and
 * its adopted VLANs follow from this state and the configuration file together.
 *
 * The main thread owns it. store/node_state_file.h saves it.
 */
#pragma once

#include <xxhash.h>

#include "dns/name.h"
#include "link/registry.h"
#include "zeroconf/link_state.h"

/* The number that was added to a name to make it unique, as the 2 in "lobby-2". */
struct name_suffix {
    uint32_t base; /* a checksum of the name; the suffix does not apply to any other */
    uint32_t suffix;
};

static inline struct name_suffix name_suffix_of(const char *base, unsigned suffix)
{
    return (struct name_suffix){XXH32(base, strlen(base), 0), suffix};
}

/* The suffix that applies to `base`. 1 means that the name has none. */
static inline unsigned name_suffix_for(struct name_suffix chosen, const char *base)
{
    return chosen.base == name_suffix_of(base, 0).base ? MAX(chosen.suffix, 1) : 1;
}

struct node_link_state {
    struct name_suffix name;
    bool adopted;      /* by `vlan: auto` */
    msec_t adopted_at; /* or the daemon's start, if that is later; it is not stored */
    struct link_state_summary seen;
};

/* Zeroed memory is the state of a new node. */
struct node_state {
    uint64_t id;
    uint64_t epoch;         /* of the shared registrations, once ours are all among them */
    struct dns_name domain; /* another node's, which is in force; or of length 0 */
    struct name_suffix node;
    /* The positions in `links`. They are not link ids: a stored link need not be configured. */
    struct link_registry link_keys;
    struct node_link_state *links;
    uint32_t link_capacity;
};

/* The state of a link. It is all zero for a link of which nothing is known. */
const struct node_link_state *node_state_link(const struct node_state *state,
                                              const struct link_key *key);

/* The same, to be changed. The pointer lasts until the next call. NULL without memory. */
struct node_link_state *node_state_edit_link(struct node_state *state, const struct link_key *key);

/* Frees what `state` points to. */
void node_state_free(struct node_state *state);
