/* The readers of the file's sections, in the order that they run. Each fills in source->config. */
#pragma once

#include "config/field.h"

void config_read_timing(const struct field *map);
void config_read_ports(const struct field *ports);
void config_read_links(const struct field *links, const struct field *defaults);
void config_read_server(const struct field *server);
void config_read_live(const struct field *root);

/* Reads a loaded document, and deletes it. */
struct config *config_from_source(struct source *source);
