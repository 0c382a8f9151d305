/*
 * What one node publishes (draft-ietf-homenet-hybrid-proxy-zeroconf 4): its name, perhaps the
 * domain, and its zones. docs/formats.md has the stored form.
 *
 * A node never changes. One thread holds and releases it; any may read it meanwhile.
 */
#pragma once

#include "base/parse_result.h"
#include "dns/name.h"
#include "net/addr.h"

#define NODE_ADDRESSES_MAX 4
#define NODE_ZONES_MAX     32768
#define NODE_BYTES_MAX     (1U << 20) /* etcd takes half as much again */
#define NODE_DOMAIN_MAX    127        /* so that two more labels always fit */

/*
 * A new node publishes only its name, until no two nodes have wanted one name for NODE_CALM.
 * Otherwise a crowd that starts at once would send each other all of their zones again with every
 * new name.
 */
#define NODE_CALM          500 /* milliseconds */
#define NODE_CALM_WAIT_MAX 5000

enum {
    NODE_SEARCH = 1, /* the draft's S, B and L */
    NODE_BROWSE = 2,
    NODE_LEGACY = 4,
    NODE_LEARNED = 8,    /* or a default: it gives way to any that is configured */
    NODE_HOST = 16,      /* no zone, but another name for the node's addresses */
    NODE_ELSEWHERE = 32, /* it has a server of its own; if that is unspecified, the global DNS */
};

struct node_head {
    uint32_t precedence;
    bool is_signed;
    bool is_inherited;      /* the domain is not configured at this node, but was at another */
    struct dns_name domain; /* of length 0 for the default */
    size_t address_count;
    struct ip_addr addresses[NODE_ADDRESSES_MAX];
};

struct node_zone {
    const uint8_t *wire; /* with NODE_ELSEWHERE, the server's address follows it */
    uint64_t link;       /* the same at every node on that link; 0 for none */
    uint32_t hash;
    uint8_t len;
    uint8_t bits;
};

struct node {
    uint64_t id;
    struct node_head head;
    size_t references;
    const uint8_t *bytes; /* the stored form */
    size_t len;
    size_t name_end; /* so much of it is a record too, which has only the name */
    uint64_t name_lengths[(DNS_NAME_MAX + 1) / 64]; /* a bit for each that a zone's name has */
    unsigned bits;                                  /* those that any zone has */
    uint16_t *index;                                /* open addressing, of positions plus 1 */
    size_t index_mask;
    size_t zone_count;
    struct node_zone zones[]; /* the first is the node's own name, under the domain */
};

/* Writes the stored form. */
struct node_draft {
    struct writer out;
    struct dns_name last;
    size_t zone_count;
    size_t left_out;
};

/* `buffer` has NODE_BYTES_MAX bytes. */
void node_draft_start(struct node_draft *draft, uint8_t *buffer, const struct node_head *head,
                      const struct dns_name *name, unsigned bits);

/* `server` is NULL unless the zone is served elsewhere. */
void node_draft_add(struct node_draft *draft, const struct dns_name *zone, unsigned bits,
                    uint64_t link, const struct ip_addr *server);

/* Parses the stored form. `*node` then has one holder, or is NULL after a failure. */
enum parse_result node_read(uint64_t id, const uint8_t *bytes, size_t len, struct node **node);
struct node *node_hold(struct node *node);
void node_release(struct node *node);

/* Higher precedence, and then the higher ID. */
static inline bool node_outranks(const struct node *a, const struct node *b)
{
    return a->head.precedence != b->head.precedence ? a->head.precedence > b->head.precedence
                                                    : a->id > b->id;
}

uint32_t node_hash(const struct dns_name *name);

/* Ignores case. */
const struct node_zone *node_find(const struct node *node, const struct dns_name *name,
                                  uint32_t hash);

static inline struct dns_name node_zone_name(const struct node_zone *zone)
{
    struct dns_name name;
    dns_name_set(&name, zone->wire, zone->len);
    return name;
}

/* For a zone with NODE_ELSEWHERE. */
static inline struct ip_addr node_zone_server(const struct node_zone *zone)
{
    struct ip_addr server;
    memcpy(&server, zone->wire + zone->len, sizeof(server));
    return server;
}
