/* The daemon's replies as tables for people. */
#pragma once

#include <jansson.h>

void show_stats(json_t *stats);
void show_links(json_t *reply);
void show_values(json_t *object);
