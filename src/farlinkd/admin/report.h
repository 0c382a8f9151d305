/*
 * The daemon's state as JSON. docs/monitoring.md describes the fields, which later releases keep.
 *
 * It reads only counters and the configuration, so it holds up no other thread.
 */
#pragma once

#include <jansson.h>

#include "stream/stream.h"

struct report_sources {
    const struct config *config;
    const struct dataplane *dataplane;
    const struct control *control;
    const struct stream *stream;
    msec_t started_at;
};

json_t *report_stats(const struct report_sources *sources, uint64_t admin_clients_dropped);
json_t *report_links(const struct report_sources *sources);
