/*
 * The link monitor does the control thread's work for a cluster. It keeps each link's state (see
 * zeroconf/link_state.h), sends the beacons, queries links on which no device has been heard, and
 * advertises the node's host name.
 *
 * The monitor runs on the control thread, except where a comment below names another. Without a
 * `network` section there is no monitor, and every function but link_monitor_report() accepts a
 * NULL `monitor`.
 */
#pragma once

#include "config/config.h"

struct links;
struct mdns_background;
struct link_monitor;

/*
 * The main thread creates the monitor before the control thread starts, and frees it after that
 * thread has ended. `node_state` has what the last run learned. Returns NULL without memory.
 */
struct link_monitor *link_monitor_new(struct links *links, struct mdns_background *background,
                                      const struct node_state *node_state, msec_t now);
void link_monitor_free(struct link_monitor *monitor);

/* Call after a reload. Starts to monitor new links, and forgets removed ones. */
void link_monitor_reconfigure(struct link_monitor *monitor, msec_t now);
/* Stops monitoring, and withdraws the host name from every link. */
void link_monitor_stop(struct link_monitor *monitor, msec_t now);

enum { LINK_MONITOR_CHANGED = 1, LINK_MONITOR_NEW_PREFIXES = 2 };

/*
 * For the main thread: copies each link's summary to its `seen` in `node_state`. Returns
 * LINK_MONITOR_CHANGED if any summary changed, with LINK_MONITOR_NEW_PREFIXES if any prefixes did.
 */
unsigned link_monitor_report(struct link_monitor *monitor, const struct config *config,
                             struct node_state *node_state);

/*
 * `links_probed` counts the queries sent because of `network.probe`. `prefixes_refused` counts the
 * prefixes ignored because their link already had LINK_STATE_PREFIXES_MAX.
 */
#define LINK_MONITOR_COUNTERS(X) \
    X(beacons_sent) X(beacons_heard) X(links_probed) X(prefixes_refused)

struct link_monitor_counters {
    LINK_MONITOR_COUNTERS(COUNTER_FIELD)
};

/* Any thread may read the counters. With a NULL `monitor` they are all 0. */
const struct link_monitor_counters *link_monitor_counters(const struct link_monitor *monitor);
