/*
 * Control's part in a network of proxies: it listens to the links, sends their beacons, probes the
 * quiet ones and publishes the node's name. With no network there is none, and the functions accept
 * NULL.
 */
#pragma once

#include "config/config.h"

struct links;
struct mdns_background;
struct link_monitor;

/* Before control runs. NULL without memory. */
struct link_monitor *link_monitor_new(struct links *links, struct mdns_background *background,
                                      const struct node_state *node_state, msec_t now);
void link_monitor_free(struct link_monitor *monitor);

/* These two are for the control thread. */
void link_monitor_reconfigure(struct link_monitor *monitor, msec_t now);
void link_monitor_stop(struct link_monitor *monitor, msec_t now);

enum { LINK_MONITOR_CHANGED = 1, LINK_MONITOR_NEW_PREFIXES = 2 };

/* For another thread: brings each link's `seen` up to date, and returns what has changed. */
unsigned link_monitor_report(struct link_monitor *monitor, const struct config *config,
                             struct node_state *node_state);

#define LINK_MONITOR_COUNTERS(X) \
    X(beacons_sent) X(beacons_heard) X(links_probed) X(prefixes_refused)

struct link_monitor_counters {
    LINK_MONITOR_COUNTERS(COUNTER_FIELD)
};

const struct link_monitor_counters *link_monitor_counters(const struct link_monitor *monitor);
