/*
 * Converts the replies of the commands `stats` and `links` to Prometheus' text format. The module
 * keeps no state, so any thread may call it.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

/*
 * Writes every metric to `out`. Changes both `stats` and `links`, so afterwards they are only fit
 * to be freed, which is the caller's job.
 */
void metrics_write(FILE *out, json_t *stats, json_t *links, bool healthy);
