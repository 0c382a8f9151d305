/*
 * Keeps what clients are asking for complete and fresh, so that they do not have to wait for it.
 *
 * It has no timer for any name. Each call does what is due now, and leaves in the records the time
 * from which a reader that serves them will cause the next call. So the work ends with the queries.
 *
 * The cache's writer owns this.
 */
#pragma once

#include "dns/message.h"
#include "mdns/querier/background.h"
#include "proxy/locate.h"
#include "proxy/view.h"

struct prefetch {
    const struct proxy_context *context;
    struct mdns_background background;
};

/* False without memory. */
bool prefetch_init(struct prefetch *prefetch, const struct proxy_context *context,
                   struct mdns_engine *engine);
void prefetch_free(struct prefetch *prefetch);

/*
 * A client wants this set. For it, and for the SRV, TXT and address records that it leads to, asks
 * for what is missing or near its end, and reconfirms list entries that show no sign of life.
 */
void prefetch_on_link(struct prefetch *prefetch, uint32_t link, const struct dns_name *name,
                      uint16_t type, msec_t now);

/* The same on each of the question's links that `client` may see. */
void prefetch_question(struct prefetch *prefetch, const struct proxy_question *question,
                       const struct ip_addr *client, msec_t now);

/* The same for a set that has subscribers, who send no queries. Returns when to call again. */
msec_t prefetch_watched(struct prefetch *prefetch, uint32_t link, const struct dns_name *name,
                        uint16_t type, msec_t now);

/* Reconfirms the record that `client` is shown with this RDATA (RFC 8765 6.5), if there is one. */
void prefetch_reconfirm(struct prefetch *prefetch, const struct dns_question *question,
                        const uint8_t *rdata, size_t len, const struct ip_addr *client, msec_t now);
