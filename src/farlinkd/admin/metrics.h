/* The replies to `stats` and `links` in Prometheus' text format. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/* It uses both up. */
void metrics_write(FILE *out, json_t *stats, json_t *links, bool healthy);
