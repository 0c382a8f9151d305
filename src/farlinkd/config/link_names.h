/*
 * Gives each link a name and a slug that no other link has. Rows of `links-file` that share a name
 * all get their VLAN's number, so the result does not depend on the order of the rows, and a new
 * row never takes over the name of another VLAN.
 *
 * Call link_names_propose() for each link, then link_names_settle(), and then link_names_assign()
 * for each link in the same order. Only the thread that is loading the configuration may call.
 */
#pragma once

#include "config/links.h"

/* Notes the name that a link asks for. Links with `vlan: auto` do not take part. */
void link_names_propose(const struct link_entry *entry);

/* Adds numbers to the names and slugs that several links asked for. */
void link_names_settle(const struct field *links);

/* Sets the name and the slug of a new link, in the configuration and in `entry`. */
void link_names_assign(struct link_entry *entry, uint32_t link_id);

/* Frees what link_find_by_name() needs. */
void link_names_free(struct config_source *source);
