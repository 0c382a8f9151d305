/*
 * Tells whether answers are incomplete, and why: reads the daemon's counters into the conditions of
 * admin/conditions.h, logs their start and end, and describes them. For the main thread. These
 * functions never wait for another thread.
 */
#pragma once

#include <jansson.h>

#include "admin/conditions.h"
#include "link/table.h"

struct daemon_state;

struct incomplete {
    struct link_table links;       /* of struct link_conditions */
    struct condition node[CAUSES]; /* only the entries of NODE_CAUSES are used */
    /* At the last update: the number of links that have each cause, or 1 for a cause of the node.
     */
    uint32_t counts[CAUSES];
};

/* Returns false without memory. Call incomplete_close() in either case. */
bool incomplete_open(struct incomplete *incomplete, struct link_tables *tables);
void incomplete_close(struct incomplete *incomplete);

/* Reads the counters. Call once a second, and before any of the functions below. */
void incomplete_update(struct daemon_state *daemon, msec_t now);

/* Returns an array with the names of the causes that hold on one link. */
json_t *incomplete_causes_of_link(const struct daemon_state *daemon, uint32_t link, msec_t now);

/*
 * Returns an array with an object for each cause that holds on the node or on any of `links`, which
 * may include local stores. NULL stands for all links and stores. docs/monitoring.md lists the
 * object's fields.
 */
json_t *incomplete_describe(const struct daemon_state *daemon, const uint32_t *links, size_t count,
                            msec_t now);

/*
 * Like incomplete_describe(), but only with the causes that can affect one answer from `links`.
 * `left_out` is the number of members for which that answer has no room. It alone decides whether
 * CAUSE_list_cut is among them.
 */
json_t *incomplete_describe_answer(const struct daemon_state *daemon, const uint32_t *links,
                                   size_t count, size_t left_out, msec_t now);
