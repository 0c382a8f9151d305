/*
 * The health of the daemon and of its links, for `status`, `links`, /healthz and the metrics. For
 * the main thread. These functions only read counters, so they never wait for another thread.
 */
#pragma once

#include <jansson.h>

#include "admin/daemon_state.h"

#define LINK_QUIET_AFTER SECONDS(600)

/* From best to worst. */
enum link_health {
    LINK_OK,
    LINK_QUIET,  /* no frame has arrived for LINK_QUIET_AFTER */
    LINK_SILENT, /* no frame has ever arrived */
    LINK_DOWN,   /* the link's port has no carrier */
};
#define LINK_HEALTHS 4

enum link_health link_health(const struct daemon_state *daemon, uint32_t link, msec_t now);
const char *link_health_name(enum link_health health);

/* The counters of struct link_hit_counters, added up over the threads that answer. */
struct link_answer_counts {
    uint64_t hits;
    uint64_t misses;
    uint64_t partial_answers;
};

struct link_answer_counts link_answer_counts(const struct daemon_state *daemon, uint32_t link);

/* Returns an object with a link's name, port, VLAN, zone, health, conditions and main counters. */
json_t *link_summary(const struct daemon_state *daemon, uint32_t link, msec_t now);

/*
 * Returns an array with a sentence for each stalled thread and each port that is down. These faults
 * alone decide /healthz: a load balancer must not withdraw a node for incomplete answers on a link.
 */
json_t *health_problems(const struct daemon_state *daemon);

/* Returns the main counters, added up over all threads and links. */
struct totals health_totals(const struct daemon_state *daemon);
