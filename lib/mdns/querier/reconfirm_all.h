/*
 * Reconfirms all records that were heard on a link before an outage (RFC 6762 10.3). The records
 * are still served meanwhile. This work uses at most a quarter of the slots for background queries,
 * so when thousands of links come back at once they take turns. It goes no faster than each link's
 * reply budget allows.
 *
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "mdns/querier/background.h"

struct mdns_reconfirm_all {
    struct mdns_background *background;
    struct timer timer;
    /* For each link, a msec_t: the `since` that it was started with, or 0 if nothing is left. */
    struct link_table since;
    uint32_t pending; /* links that have records left to reconfirm */
    uint32_t next;
};

/* Returns false if there is no memory. */
bool mdns_reconfirm_all_init(struct mdns_reconfirm_all *state, struct mdns_background *background);
void mdns_reconfirm_all_free(struct mdns_reconfirm_all *state);

/* Starts reconfirming the link's records that were last heard before `since`. */
void mdns_reconfirm_all_start(struct mdns_reconfirm_all *state, uint32_t link, msec_t since,
                              msec_t now);
