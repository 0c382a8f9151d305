/*
 * The zones that the proxy serves, and the link behind each (RFC 8766 5.1, 5.3 and 5.4).
 *
 * The table is filled once and then only read, by any thread.
 */
#pragma once

#include "dns/name.h"
#include "net/addr.h"

#define ZONE_NO_LINK      UINT32_MAX
#define ZONE_LABEL_VALUES 256

enum zone_kind {
    ZONE_SERVICES, /* rich text; also the hosts, if the link has no zone for them */
    ZONE_HOSTS,
    ZONE_REVERSE,
    ZONE_DOMAIN, /* the network's or the node's: it has only what the directory says */
    ZONE_GROUP,  /* browses of several links; it has no link of its own */
    ZONE_UNION,  /* default.service.arpa: a group that has every name of its links, as one link */
};

struct zone {
    uint64_t hash;
    enum zone_kind kind;
    uint32_t link;
    uint32_t group; /* of a ZONE_GROUP or ZONE_UNION */
    /*
     * A prefix that ends inside the last label of an address, such as an IPv4 /26, has no zone of
     * its own. It shares the enclosing one, and this gives the link for each value of that label.
     */
    uint32_t *link_by_label;
    enum ip_family family; /* of a reverse zone */
    struct dns_name apex;  /* folded */
};

static inline bool zone_has_group(const struct zone *zone)
{
    return zone->kind >= ZONE_GROUP;
}

/* Zeroed memory is an empty table. */
struct zones {
    struct zone **slots; /* open addressing */
    size_t slot_count;
    size_t count;
    bool has_apex_of_len[DNS_NAME_MAX + 1];
};

enum zones_result { ZONES_ADDED, ZONES_TAKEN, ZONES_NO_MEMORY };

/* On ZONES_TAKEN, `*holder` is the link that already has it, or ZONE_NO_LINK for the network. */
enum zones_result zones_add(struct zones *zones, const struct dns_name *apex, enum zone_kind kind,
                            uint32_t link, uint32_t *holder);

/*
 * Links' zones must all have been added; on ZONES_TAKEN, `*holder` is the link that has this one.
 * `*group` is the number for a new group, and becomes that of the one at `apex`.
 */
enum zones_result zones_add_group(struct zones *zones, const struct dns_name *apex,
                                  enum zone_kind kind, uint32_t *group, uint32_t *holder);

/* Adds the reverse zones that cover exactly `prefix`: an IPv4 /22 gives four. */
enum zones_result zones_add_reverse(struct zones *zones, const struct ip_prefix *prefix,
                                    uint32_t link, uint32_t *holder);

/* The reverse name of the first `digits` octets or nibbles of an address. */
struct dns_name zones_reverse_name(const struct ip_addr *addr, unsigned digits);

void zones_free(struct zones *zones);

struct zone_match {
    const struct zone *zone;
    uint32_t link;  /* ZONE_NO_LINK in a group, and at the top of a shared reverse zone */
    size_t apex_at; /* where the apex starts in the name */
};

/* Finds the closest zone that holds `name`, which is folded. */
bool zones_find(const struct zones *zones, const struct dns_name *name, struct zone_match *match);
