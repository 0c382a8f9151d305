/*
 * Control's part in a network of proxies: it listens to the links, sends their beacons, probes the
 * quiet ones and publishes the node's name. With no network there is none, and the functions accept
 * NULL.
 */
#pragma once

#include "config/config.h"

struct links;
struct mdns_errands;
struct scout;

/* Before control runs. NULL without memory. */
struct scout *scout_new(struct links *links, struct mdns_errands *errands,
                        const struct facts *facts, msec_t now);
void scout_free(struct scout *scout);

/* These are for control. The first is true for a message that is for nobody else. */
bool scout_hear_mdns(struct scout *scout, uint32_t link, const uint8_t *message, size_t len,
                     msec_t now);
void scout_hear_router(struct scout *scout, uint32_t link, const struct net_frame *frame,
                       msec_t now);
void scout_link_started(struct scout *scout, uint32_t link, msec_t now);
void scout_reconfigure(struct scout *scout, msec_t now);
void scout_stop(struct scout *scout, msec_t now);

enum { SCOUT_NEWS = 1, SCOUT_NEW_PREFIXES = 2 };

/* For another thread: brings each link's `seen` up to date, and returns what has changed. */
unsigned scout_report(struct scout *scout, struct facts *facts);

#define SCOUT_COUNTERS(X) X(beacons_sent) X(beacons_heard) X(links_probed) X(prefixes_refused)

struct scout_counters {
    SCOUT_COUNTERS(COUNTER_FIELD)
};

const struct scout_counters *scout_counters(const struct scout *scout);
