/*
 * The whole network at one moment: who holds each name, and what is to be browsed. Every node that
 * has the same records makes the same of them.
 *
 * It never changes, and any thread may read it. It has no index of its own, so that a change at one
 * node costs the others next to nothing; a look-up tries each node in turn.
 */
#pragma once

#include "zeroconf/peers.h"

#define DIRECTORY_LIST_MAX 240 /* so that any list fits a message (RFC 8766 5.2.1) */

enum directory_list_kind { LIST_SEARCH, LIST_BROWSE, LIST_LEGACY };
#define DIRECTORY_LISTS 3

struct holder {
    const struct node *node; /* NULL if nobody has the name */
    const struct node_zone *zone;
};

struct directory_list {
    size_t count;
    bool is_cut; /* there are more */
    const struct node_zone *zones[DIRECTORY_LIST_MAX];
};

struct directory {
    const struct node *own;
    bool has_namesakes; /* some node has yet to give its name up */
    struct directory_list lists[DIRECTORY_LISTS];
    uint64_t name_lengths[(DNS_NAME_MAX + 1) / 64];
    size_t count;
    struct node *nodes[]; /* with `own`, highest first */
};

/* It holds the nodes. NULL without memory. */
struct directory *directory_new(const struct peer_table *peers, struct node *own);
void directory_free(struct directory *directory);

struct holder directory_find(const struct directory *directory, const struct dns_name *name);

/* Whether the node holds its own name, and has an address: only then can it be delegated to. */
bool directory_reaches(const struct directory *directory, const struct node *node);

/* The highest node that is configured with a domain, or else that has inherited one, or NULL. */
const struct node *directory_domain_holder(const struct directory *directory);

/* `base` is a label's text; a `suffix` above 1 is added as "-2" and so on (draft 3.1). */
struct dns_name directory_make_name(const char *base, unsigned suffix,
                                    const struct dns_name *parent);

/* `suffix` unless that name goes to another node; and then one that no node has. */
unsigned directory_choose(const struct directory *directory, const char *base, unsigned suffix,
                          const struct dns_name *parent);
