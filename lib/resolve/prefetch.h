/*
 * Prefetch keeps the records that clients ask for complete and fresh, so that later queries do not
 * have to wait for the link.
 *
 * Prefetch has no timer for any name. Each call sends the background queries that are due, and
 * stores in each record the time when more work will be due. A reader that serves the record after
 * that time causes the next call (see cache_status_claim_prefetch()). Prefetch therefore stops when
 * clients stop asking.
 *
 * A long list is visited in a scan (see scans.h), which goes on for a moment after the call.
 *
 * The link's reply budget cannot keep all records of a big list fresh (see mdns/querier/budget.h).
 * Such a list stays complete and keeps its members, which are reconfirmed in turn. Their other
 * records may expire, and are asked for when a client wants them.
 *
 * Only the control thread may call these functions.
 */
#pragma once

#include "dns/message.h"
#include "mdns/querier/background.h"
#include "proxy/locate.h"
#include "proxy/view.h"
#include "resolve/list_scans.h"

struct prefetch {
    const struct proxy_context *context;
    struct mdns_background background;
    struct scans scans;
    msec_t visited_at;
    size_t visited; /* members that were visited outside scans, in the millisecond `visited_at` */
};

/* Returns false if there is no memory. */
bool prefetch_init(struct prefetch *prefetch, const struct proxy_context *context,
                   struct mdns_engine *engine);
void prefetch_free(struct prefetch *prefetch);

/*
 * Prefetches the records of `name` and `type` on one link, and the SRV, TXT and address records
 * that they lead to. Asks for records that are missing or about to expire, and reconfirms PTR
 * records whose device has not been heard for a while. Does nothing with `timing.literal`, or for a
 * local store.
 */
void prefetch_on_link(struct prefetch *prefetch, uint32_t link, const struct dns_name *name,
                      uint16_t type, msec_t now);

/* Calls prefetch_on_link() for each of the question's links that `client` may see. */
void prefetch_question(struct prefetch *prefetch, const struct proxy_question *question,
                       const struct ip_addr *client, msec_t now);

/*
 * Like prefetch_on_link(), for a question that has subscribers. Subscribers send no queries that
 * would cause the next call, so the caller must call again at the returned time, which may be
 * MSEC_NEVER. With `timing.literal`, refreshes only the records that answer the question.
 */
msec_t prefetch_watched(struct prefetch *prefetch, uint32_t link, const struct dns_name *name,
                        uint16_t type, msec_t now);

/*
 * Handles a DNS Push RECONFIRM (RFC 8765 6.5): reconfirms each cached record that `client` is shown
 * with this RDATA in answer to `question`.
 */
void prefetch_reconfirm(struct prefetch *prefetch, const struct dns_question *question,
                        const uint8_t *rdata, size_t len, const struct ip_addr *client, msec_t now);
