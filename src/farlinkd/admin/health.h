/* How the daemon and its links are doing. It reads only counters. For the main thread. */
#pragma once

#include <jansson.h>

#include "admin/view.h"

#define LINK_QUIET_AFTER SECONDS(600)

enum link_health { LINK_OK, LINK_QUIET, LINK_SILENT, LINK_DOWN };
#define LINK_HEALTHS 4

enum link_health link_health(const struct daemon_view *daemon, uint32_t link, msec_t now);
const char *link_health_name(enum link_health health);

/* A link's name, place and health, and its main counters. */
json_t *link_summary(const struct daemon_view *daemon, uint32_t link, msec_t now);

/* What makes the daemon unhealthy, as an array of sentences. */
json_t *health_problems(const struct daemon_view *daemon);

struct totals health_totals(const struct daemon_view *daemon);
