/*
 * The daemon's state as JSON. docs/monitoring.md describes the fields, which later releases keep.
 *
 * It reads only counters and the configuration, so it holds up no other thread.
 */
#pragma once

#include <jansson.h>

#include "running.h"

json_t *report_stats(const struct running *running, uint64_t admin_clients_dropped);
json_t *report_links(const struct running *running);
