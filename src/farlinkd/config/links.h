/*
 * The interface between links.c, which reads `links`, and the files that read a link's larger
 * settings. To add a key to links, add it to LINK_KEYS in links.c and read it with link_setting().
 * To allow it as a column of `links-file`, add it to the lists in links_header.h too.
 *
 * Only the thread that is loading the configuration may call.
 */
#pragma once

#include "config/field.h"

/* One entry of `links`, which makes a link for each of its VLANs. */
struct link_entry {
    struct field mapping;         /* the entry's own keys */
    const struct field *defaults; /* `link-defaults` */
    uint16_t vlan;                /* of the link that is being read; 0 for untagged */
    uint16_t last_vlan;           /* the end of the entry's range */
    bool is_range;                /* the entry covers more than one VLAN */
    bool is_row;                  /* the entry comes from `links-file` */
    const char *name;             /* of the link that is being read; NULL until it has one */
    const char *slug;             /* the form of `name` for host names */
    bool is_auto; /* `vlan: auto`: only the adopted VLANs of the range become links */
};

/* Returns the entry's own value for `key`, or else the value in `link-defaults`. */
struct field link_setting(const struct link_entry *entry, const char *key);

/*
 * Returns the id of the link named `name`, or LINK_NONE. Case is ignored unless the name has a
 * dot: such a name could be a domain, so it must match exactly.
 */
uint32_t link_find_by_name(const struct config_source *source, const char *name);

/* Returns advice to append to a message about a duplicate in a range of VLANs, or else "". */
const char *link_range_hint(const struct link_entry *entry);

/* Fails unless a zone was added. `owner` is the link that has it, and `what` describes it. */
void link_check_zone_result(const struct link_entry *entry, const struct field *field,
                            enum zones_result result, uint32_t owner, const char *what);

/* Reads `addresses`, `subnets`, `host-number` and `reverse`. */
void link_read_subnets(const struct link_entry *entry, uint32_t link_id);

/*
 * Adds the reverse zones of `subnets`, once those of all links have been read. Where subnets
 * overlap, the longest prefix gets the zone, and among equals the first by port and VLAN.
 */
void link_add_subnet_zones(const struct field *links);

/* Reads `services`, `rewrite-urls` and `omit-txt`. */
void link_read_services(const struct link_entry *entry, uint32_t link_id);

/* Reads `clients`, `suppress-unusable` and `realm`. Needs the link's name and subnets. */
void link_read_clients(const struct link_entry *entry, uint32_t link_id);

/*
 * In a cluster, generates a zone for a link that has no `zone`, and adds reverse zones for the
 * link's learned prefixes. The configured zones of all links must have been read.
 */
void link_read_network(const struct link_entry *entry, uint32_t link_id);

/*
 * Read `groups` and `browse`. The names and zones of all links must have been read, and the calls
 * must follow the order of the links.
 */
void link_read_groups(const struct link_entry *entry, uint32_t link_id);
void link_read_browse(const struct link_entry *entry, uint32_t link_id);
