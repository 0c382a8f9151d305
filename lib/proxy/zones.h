/*
 * The table of zones that the proxy serves, and the link or group behind each zone (RFC 8766 5.1,
 * 5.3 and 5.4).
 *
 * The thread that builds the configuration fills the table. After that it never changes, and any
 * thread may read it.
 */
#pragma once

#include "dns/name.h"
#include "link/registry.h"
#include "net/addr.h"

#define ZONE_LABEL_VALUES 256

enum zone_kind {
    ZONE_SERVICES, /* a link's services, and also its hosts if the link has no host zone */
    ZONE_HOSTS,    /* a link's host names */
    ZONE_REVERSE,  /* under in-addr.arpa or ip6.arpa */
    ZONE_DOMAIN,   /* the cluster's domain or this node's zone; its data comes from the directory */
    ZONE_GROUP,    /* the PTR lists of several links; each instance stays in its link's zone */
    ZONE_UNION,    /* default.service.arpa: every name of several links, as if they were one link */
};

struct zone {
    uint64_t hash; /* of `apex` */
    enum zone_kind kind;
    uint32_t link;  /* LINK_NONE if the zone does not belong to one link */
    uint32_t group; /* of a ZONE_GROUP or ZONE_UNION */
    /*
     * A prefix that ends inside the last label of an address, such as an IPv4 /26, has no reverse
     * zone of its own, and shares the enclosing zone with its neighbours. In such a shared zone,
     * this array gives the link for each value of that label. Otherwise NULL.
     */
    uint32_t *link_by_label;
    enum ip_family family; /* of a reverse zone */
    struct dns_name apex;  /* folded */
};

static inline bool zone_has_group(const struct zone *zone)
{
    return zone->kind >= ZONE_GROUP;
}

/* A zeroed struct is an empty table. */
struct zones {
    struct zone **slots; /* open addressing */
    size_t slot_count;
    size_t count;
    bool has_apex_of_len[DNS_NAME_MAX + 1]; /* lets a look-up skip suffixes of other lengths */
};

enum zones_result { ZONES_ADDED, ZONES_TAKEN, ZONES_NO_MEMORY };

/*
 * Adds a zone for `link`; adding the same zone again for that link is harmless. On ZONES_TAKEN,
 * `*holder` is the link that already has the zone, or LINK_NONE if a group or the cluster has
 * it.
 */
enum zones_result zones_add(struct zones *zones, const struct dns_name *apex, enum zone_kind kind,
                            uint32_t link, uint32_t *holder);

/*
 * Adds a zone that belongs to no single link. Call this after all links' zones have been added. On
 * entry `*group` is the index to give a new group; on return it is the index of the group at
 * `apex`, which may have existed already. On ZONES_TAKEN, `*holder` is the link that has the zone.
 */
enum zones_result zones_add_group(struct zones *zones, const struct dns_name *apex,
                                  enum zone_kind kind, uint32_t *group, uint32_t *holder);

/*
 * Adds the reverse zones that cover exactly `prefix`: an IPv4 /22 gives four zones. `*holder` is as
 * for zones_add().
 */
enum zones_result zones_add_reverse(struct zones *zones, const struct ip_prefix *prefix,
                                    uint32_t link, uint32_t *holder);

/* The reverse name of the first `digits` octets or nibbles of an address. */
struct dns_name zones_reverse_name(const struct ip_addr *addr, unsigned digits);

void zones_free(struct zones *zones);

/* The zone that holds a name, and the link that the name belongs to. */
struct zone_match {
    const struct zone *zone;
    uint32_t link;  /* LINK_NONE in a group, and at the top of a shared reverse zone */
    size_t apex_at; /* the offset of the apex in the name; 0 if the name is the apex */
};

/* Finds the closest enclosing zone of `name`, which is folded. Returns false if there is none. */
bool zones_find(const struct zones *zones, const struct dns_name *name, struct zone_match *match);
