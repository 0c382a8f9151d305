/* What links.c shares with the readers of a link's larger settings. */
#pragma once

#include "config/field.h"

/* One entry of `links`, which makes a link for each of its VLANs. */
struct link_entry {
    struct field mapping;
    const struct field *defaults;
    uint16_t vlan; /* of the link that is being read */
    uint16_t last_vlan;
    bool is_range;
    bool is_auto; /* only the VLANs of the range that have been adopted */
};

/* The link's own value for a key, or else that of link-defaults. */
struct field link_setting(const struct link_entry *entry, const char *key);

/* Or CONFIG_NO_LINK. A name with a dot could be a domain, so it must have the link's own case. */
uint32_t link_find_by_name(const struct source *source, const char *name);

/* These need the link's name and addresses. */
void link_read_services(const struct link_entry *entry, uint32_t link_id);
void link_read_clients(const struct link_entry *entry, uint32_t link_id);

/* This needs every configured zone of the links, and names those that have none. */
void link_read_network(const struct link_entry *entry, uint32_t link_id);

/* These need every link's name and zones, and take the links in order. */
void link_read_groups(const struct link_entry *entry, uint32_t link_id);
void link_read_browse(const struct link_entry *entry, uint32_t link_id);
