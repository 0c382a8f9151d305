/*
 * What a node of a cluster has learned or chosen, and keeps across restarts. The node's names and
 * its adopted VLANs follow from this state and the configuration file together.
 *
 * The main thread owns the node state. store/node_state_file.h saves it.
 */
#pragma once

#include <xxhash.h>

#include "dns/name.h"
#include "link/registry.h"
#include "zeroconf/link_state.h"

/* The number that was added to a name to make it unique, such as the 2 in "lobby-2". */
struct name_suffix {
    uint32_t base; /* a hash of the name without the suffix; a changed name loses its suffix */
    uint32_t suffix;
};

/* Returns the value to store when `suffix` has been chosen for the name `base`. */
static inline struct name_suffix name_suffix_of(const char *base, unsigned suffix)
{
    return (struct name_suffix){XXH32(base, strlen(base), 0), suffix};
}

/* Returns the suffix in `chosen` if it was chosen for `base`, or else 1, which means no suffix. */
static inline unsigned name_suffix_for(struct name_suffix chosen, const char *base)
{
    return chosen.base == name_suffix_of(base, 0).base ? MAX(chosen.suffix, 1) : 1;
}

struct node_link_state {
    struct name_suffix name;        /* of the link's zone, with `naming: flat` */
    bool adopted;                   /* `vlan: auto` has made a link of this VLAN */
    msec_t adopted_at;              /* not stored, so it is never before the daemon's start */
    struct link_state_summary seen; /* what the link monitor last reported */
};

/* Zeroed memory is the state of a new node. */
struct node_state {
    uint64_t id;    /* the node's ID in the cluster */
    uint64_t epoch; /* etcd's `srp/epoch` when all of this node's registrations were in etcd */
    struct dns_name domain;  /* from another node; overrides `network.domain` unless empty */
    struct name_suffix node; /* of the node's name */
    /*
     * Maps link keys to indexes in `links`. The indexes are not link ids, because a stored link
     * need not be configured.
     */
    struct link_registry link_keys;
    struct node_link_state *links;
    uint32_t link_capacity;
};

/* Returns the state of a link. The state is all zero if nothing is known about the link. */
const struct node_link_state *node_state_link(const struct node_state *state,
                                              const struct link_key *key);

/*
 * Returns the state of a link for changing, and adds the link if it is new. The pointer is valid
 * until the next call of this function. Returns NULL without memory.
 */
struct node_link_state *node_state_edit_link(struct node_state *state, const struct link_key *key);

/* Frees the memory that `state` points to, but not `state` itself. */
void node_state_free(struct node_state *state);
