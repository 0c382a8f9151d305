/*
 * Reconfirms all that a link said before an outage (RFC 6762 10.3). Records are served meanwhile.
 * It takes at most a quarter of the errands' places, so thousands of links take their turns.
 *
 * The cache's writer owns this.
 */
#pragma once

#include "mdns/querier/background.h"

struct mdns_reconfirm_all {
    struct mdns_background *background;
    struct timer timer;
    struct link_table since; /* of msec_t; 0 if it has nothing left to reconfirm */
    uint32_t pending;        /* links */
    uint32_t next;
};

/* False without memory. */
bool mdns_reconfirm_all_init(struct mdns_reconfirm_all *state, struct mdns_background *background);
void mdns_reconfirm_all_free(struct mdns_reconfirm_all *state);

/* For the records that have not been heard from `since` on. */
void mdns_reconfirm_all_start(struct mdns_reconfirm_all *state, uint32_t link, msec_t since,
                              msec_t now);
