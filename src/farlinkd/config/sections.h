/* The readers of the file's sections, in the order that they run. Each fills in source->config. */
#pragma once

#include "config/field.h"

#define CONFIG_LINK_LISTS 2 /* `links`, and the rows of `links-file` */

/* Returns the node of a list of links, or 0. It moves the nodes, so no field outlasts it. */
int config_load_links_file(const struct field *field);

void config_read_timing(const struct field *map);
void config_read_ports(const struct field *ports);
void config_read_network(const struct field *map);
void config_read_links(const struct field lists[CONFIG_LINK_LISTS], const struct field *defaults);
void config_read_srp(const struct field *map);
void config_read_server(const struct field *server);
void config_read_antispoof(const struct field *server);
void config_read_node_addresses(const struct field *map);
void config_read_live(const struct field *root);
void config_check_upstreams(const struct field *srp);
void config_read_dnssec(const struct field *map);

/* Reads a loaded document, and deletes it. */
struct config *config_from_source(struct source *source);
