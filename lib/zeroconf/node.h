/*
 * The record that one node of a cluster publishes (draft-ietf-homenet-hybrid-proxy-zeroconf 4): its
 * name, its addresses, its zones and perhaps the domain. This module writes and parses the stored
 * form, which docs/formats.md describes.
 *
 * A struct node is immutable apart from its reference count. Only the main thread takes and
 * releases references. Any thread may read a node while the main thread holds a reference.
 */
#pragma once

#include "base/parse_result.h"
#include "dns/name.h"
#include "net/addr.h"

#define NODE_ADDRESSES_MAX 4
#define NODE_ZONES_MAX     32768
#define NODE_BYTES_MAX     (1U << 20) /* below etcd's default limit of 1.5 MiB */
#define NODE_DOMAIN_MAX    127        /* bytes; leaves space for two more labels */

/*
 * In milliseconds. A new node publishes only its name until the cluster has had no name conflict
 * for NODE_SETTLE_TIME. It waits at most NODE_SETTLE_WAIT_MAX for the conflicts to end. Otherwise,
 * when many nodes start at once, each would publish all of its zones again after every change of
 * its name.
 */
#define NODE_SETTLE_TIME     500
#define NODE_SETTLE_WAIT_MAX 5000

/* The `bits` of a zone. */
enum {
    NODE_SEARCH = 1,     /* in the search list: the draft's S bit */
    NODE_BROWSE = 2,     /* in the list of browse domains: the B bit */
    NODE_LEGACY = 4,     /* in the list of legacy browse domains: the L bit */
    NODE_LEARNED = 8,    /* the name was learned or is a default, so a configured name wins */
    NODE_HOST = 16,      /* not a zone, but another name for the node's addresses */
    NODE_ELSEWHERE = 32, /* served by node_zone_server(); by the global DNS if that is all zeros */
};

/* The fields of a record that come before its zones. */
struct node_head {
    uint32_t precedence;    /* the higher wins a conflict */
    bool is_signed;         /* the node signs its zones */
    bool is_inherited;      /* the domain was adopted from another node, not configured here */
    struct dns_name domain; /* of length 0 for the default */
    size_t address_count;
    struct ip_addr addresses[NODE_ADDRESSES_MAX];
};

struct node_zone {
    const uint8_t *wire;      /* the name; with NODE_ELSEWHERE, the server's address follows */
    uint64_t link_identifier; /* the link's shared identifier (see link_state.h), or 0 */
    uint32_t hash;            /* node_hash() of the name */
    uint8_t len;              /* of the name */
    uint8_t bits;
};

struct node {
    uint64_t id;
    struct node_head head;
    size_t references;
    const uint8_t *bytes; /* the stored form */
    size_t len;
    size_t name_end; /* this many leading bytes are a valid record with only the node's name */
    uint64_t name_lengths[(DNS_NAME_MAX + 1) / 64]; /* bit N is set if a zone's name has N bytes */
    unsigned bits;                                  /* the union of the zones' bits */
    uint16_t *index; /* a hash table of positions in `zones` plus 1; 0 is a free slot */
    size_t index_mask;
    size_t zone_count;
    struct node_zone zones[]; /* the first is the node's own name, under the domain */
};

/* Builds a record's stored form in `out`. */
struct node_draft {
    struct writer out;
    struct dns_name last; /* the previous zone's name */
    size_t zone_count;
    size_t left_out; /* zones that exceeded NODE_ZONES_MAX or NODE_BYTES_MAX */
};

/* Starts a record with the node's own `name` and its `bits`. `buffer` has NODE_BYTES_MAX bytes. */
void node_draft_start(struct node_draft *draft, uint8_t *buffer, const struct node_head *head,
                      const struct dns_name *name, unsigned bits);

/* Adds a zone, or counts it in `left_out`. `server` is NULL unless the zone is served elsewhere. */
void node_draft_add(struct node_draft *draft, const struct dns_name *zone, unsigned bits,
                    uint64_t link_identifier, const struct ip_addr *server);

/* Parses the stored form. `*node` then has one reference, or is NULL after a failure. */
enum parse_result node_read(uint64_t id, const uint8_t *bytes, size_t len, struct node **node);
/* node_hold() adds a reference and returns `node`. node_release() drops one, and accepts NULL. */
struct node *node_hold(struct node *node);
void node_release(struct node *node);

/* Whether `a` wins a conflict with `b`: by higher precedence, and then by higher ID. */
static inline bool node_outranks(const struct node *a, const struct node *b)
{
    return a->head.precedence != b->head.precedence ? a->head.precedence > b->head.precedence
                                                    : a->id > b->id;
}

/* Hashes a name for node_find(), ignoring case. */
uint32_t node_hash(const struct dns_name *name);

/* Returns the node's zone with this name in any case, or NULL. `hash` is node_hash(name). */
const struct node_zone *node_find(const struct node *node, const struct dns_name *name,
                                  uint32_t hash);

static inline struct dns_name node_zone_name(const struct node_zone *zone)
{
    struct dns_name name;
    dns_name_set(&name, zone->wire, zone->len);
    return name;
}

/* Returns the server's address. The zone must have NODE_ELSEWHERE. */
static inline struct ip_addr node_zone_server(const struct node_zone *zone)
{
    struct ip_addr server;
    memcpy(&server, zone->wire + zone->len, sizeof(server));
    return server;
}
