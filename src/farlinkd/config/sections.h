/*
 * The readers of the configuration file's sections, in the order in which they run. A reader may
 * rely on the ones above it. Each takes its section's field, which may be absent, and fills in
 * `source->config`. config.c itself reads `workers` and `cache`.
 *
 * Only the thread that is loading the configuration may call.
 */
#pragma once

#include "config/field.h"

#define CONFIG_LINK_LISTS 2 /* `links`, and the rows of `links-file` */

/*
 * Adds the rows of `links-file` to the document as a list of links. Returns the list's node, or 0
 * if there is none. Adding nodes moves them in memory, so the call invalidates every existing
 * field.
 */
int config_load_links_file(const struct field *field, const struct field *defaults);

void config_read_timing(const struct field *map);
void config_read_ports(const struct field *ports);
void config_read_network(const struct field *map);
void config_read_links(const struct field lists[CONFIG_LINK_LISTS], const struct field *defaults);
void config_read_srp(const struct field *map);
void config_read_server(const struct field *server);
void config_read_antispoof(const struct field *server);   /* called by config_read_server() */
void config_read_node_addresses(const struct field *map); /* `network.addresses` */
void config_read_tls_push_llq(const struct field *root);  /* `tls`, `push` and `llq` */
void config_check_upstreams(const struct field *srp); /* `srp.forward.to` must not be this proxy */
void config_read_dnssec(const struct field *map);
void config_warn_of_host_zones(const struct config_source *source); /* after all the readers */

/* Runs all readers on `source->document`, and deletes the document. Returns NULL after a fault. */
struct config *config_from_source(struct config_source *source);
