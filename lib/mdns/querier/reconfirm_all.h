/*
 * Reconfirms all that a link said before an outage (RFC 6762 10.3). Records are served meanwhile.
 * It takes at most a quarter of the errands' places, so thousands of links take their turns.
 *
 * The cache's writer owns this.
 */
#pragma once

#include "mdns/querier/background.h"

struct mdns_audit {
    struct mdns_errands *errands;
    struct timer timer;
    msec_t *since; /* by link; 0 if it has nothing left to reconfirm */
    uint32_t link_count;
    uint32_t pending; /* links */
    uint32_t next;
};

/* False without memory. */
bool mdns_audit_init(struct mdns_audit *audit, struct mdns_errands *errands, uint32_t link_count);
void mdns_audit_free(struct mdns_audit *audit);

/* For the records that have not been heard from `since` on. */
void mdns_audit_start(struct mdns_audit *audit, uint32_t link, msec_t since, msec_t now);
