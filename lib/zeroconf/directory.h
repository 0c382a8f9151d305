/*
 * A snapshot of the whole cluster: which node holds each name, and which zones are in the search
 * and browse lists. Nodes that have the same node records compute the same directory.
 *
 * A directory is immutable. The main thread creates and frees it, and any thread may read it in
 * between. It has no index of all names, so it is cheap to rebuild when one node changes; a look-up
 * tries each node's own index in turn.
 *
 * A "higher" node is one that wins by node_outranks(). "The draft" is the one that node.h names.
 */
#pragma once

#include "zeroconf/peers.h"

#define DIRECTORY_LIST_MAX 240 /* so that any list fits a message (RFC 8766 5.2.1) */

/* List `kind` has the zones with the bit 1 << kind: NODE_SEARCH, NODE_BROWSE or NODE_LEGACY. */
enum directory_list_kind { LIST_SEARCH, LIST_BROWSE, LIST_LEGACY };
#define DIRECTORY_LISTS 3

/* The node that holds a name, and that node's entry for the name. */
struct holder {
    const struct node *node; /* NULL if no node has the name */
    const struct node_zone *zone;
};

struct directory_list {
    size_t count;
    bool is_truncated; /* zones beyond DIRECTORY_LIST_MAX were left out */
    const struct node_zone *zones[DIRECTORY_LIST_MAX];
};

struct directory {
    const struct node *own;  /* this node */
    bool has_name_conflicts; /* some node has lost its name to another, or has no address */
    struct directory_list lists[DIRECTORY_LISTS];
    uint64_t name_lengths[(DNS_NAME_MAX + 1) / 64]; /* the union of the nodes' `name_lengths` */
    size_t count;
    struct node *nodes[]; /* including `own`, highest first */
};

/* Builds a directory of `own` and the peers, with a reference to each. NULL without memory. */
struct directory *directory_new(const struct peer_table *peers, struct node *own);
void directory_free(struct directory *directory);

/*
 * Returns the holder of exactly this name: the highest node that is configured with the name, or
 * else the highest that has it as NODE_LEARNED.
 */
struct holder directory_find(const struct directory *directory, const struct dns_name *name);

/* Whether zones can be delegated to the node: it holds its own name and has an address. */
bool directory_can_delegate_to(const struct directory *directory, const struct node *node);

/*
 * Returns the node whose domain the cluster uses: the highest that is configured with a domain, or
 * else the highest that has inherited one, or NULL.
 */
const struct node *directory_domain_holder(const struct directory *directory);

/*
 * Returns the name `base`.`parent`, where `base` is the text of one label. A `suffix` above 1 is
 * appended to the label, as in "north-2" (section 3.1 of the draft).
 */
struct dns_name directory_make_name(const char *base, unsigned suffix,
                                    const struct dns_name *parent);

/*
 * Resolves a conflict over one of this node's names, the one that directory_make_name() makes of
 * these arguments. Returns `suffix` if this node keeps the name, and otherwise a suffix whose name
 * no node has.
 */
unsigned directory_choose(const struct directory *directory, const char *base, unsigned suffix,
                          const struct dns_name *parent);
