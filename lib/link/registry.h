/*
 * The link registry, which gives each link's key a small id.
 *
 * A key identifies a link, such as VLAN 110 of the port "trunk". It does not depend on the order of
 * the configuration file, so only keys are stored on disk. An id is the index into every per-link
 * table (link/table.h), and is all that protocol code knows of a link.
 *
 * Ids are given out from 0, and never taken back. A link that a reload removes and a later one
 * restores has its old id and counters, and a query that is under way during a reload can never
 * reach another link through its id.
 *
 * One thread fills a registry. After that, any thread may read it.
 */
#pragma once

#include "base/table.h"

/* Enough for every VLAN of 16 ports, and the SRP registrar's 64 local stores. */
#define LINK_IDS_MAX 65600
#define LINK_NONE    UINT32_MAX

/* These values are stored in network.state. */
enum link_kind {
    LINK_VLAN = 1,        /* the scope is a port's name; the number is a VLAN, or 0 for untagged */
    LINK_LOCAL_STORE = 2, /* records of SRP registrations; the number counts the stores from 0 */
};

struct link_key {
    enum link_kind kind;
    uint32_t number;
    const char *scope; /* never NULL; a registry keeps a copy of its own */
};

/* Zeroed memory is an empty registry. */
struct link_registry {
    struct table by_key;
    struct link_registration **by_id;
    uint32_t capacity;
    uint32_t count; /* every id is below this */
};

/* Returns the key's id, or LINK_NONE if the key is not registered. */
uint32_t link_registry_find(const struct link_registry *registry, const struct link_key *key);

/*
 * Returns the key's id, and registers the key first if it is new. Returns LINK_NONE if there is no
 * memory, or if all LINK_IDS_MAX ids are in use.
 */
uint32_t link_registry_add(struct link_registry *registry, const struct link_key *key);

/* Returns the key of a link id. The key lasts as long as the registry. */
const struct link_key *link_registry_key(const struct link_registry *registry, uint32_t link);

/* Gives an empty registry the keys of `from`, with the same ids. False without memory. */
bool link_registry_copy(struct link_registry *registry, const struct link_registry *from);

void link_registry_free(struct link_registry *registry);
