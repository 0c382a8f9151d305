/*
 * How a module publishes records through the responder. Every published record and every claim
 * (mdns/responder/claim.h) belongs to a publisher, such as domain enumeration or the SRP registrar.
 *
 * Several publishers may publish the same record on a link. The link sees one record, which stays
 * until all of them have withdrawn it. No publisher can withdraw what another has published.
 *
 * Only the responder's thread (the control thread) may call these functions.
 */
#pragma once

#include "mdns/responder/responder.h"

/* A record of class IN, as a publisher describes it. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): in the order of a record. */
struct mdns_rr {
    const struct dns_name *name;
    uint16_t type;
    uint32_t ttl;         /* at least 1 */
    const uint8_t *rdata; /* well formed, with its names expanded */
    uint16_t len;
};

/*
 * Tells a publisher that its claim to `name` has become PROBED, LOST or STALE. The callback may set
 * timers, but must not publish, withdraw, or change a claim.
 */
typedef void mdns_claim_fn(void *context, const struct dns_name *name, msec_t now);

/*
 * A publisher lives in its module's memory, and its fields are the responder's. While it has a
 * record or a claim it must not move or be freed, unless the responder has been freed first.
 */
struct mdns_publisher {
    struct mdns_responder *responder;
    struct cds_list_head publications;
    struct cds_list_head claims;
    mdns_claim_fn *claim_changed;
    void *context;
};

/* Prepares a publisher that has published nothing. `claim_changed` may be NULL. */
void mdns_publisher_init(struct mdns_publisher *publisher, struct mdns_responder *responder,
                         mdns_claim_fn *claim_changed, void *context);

/*
 * Publishes a copy of a shared record. If the record is new on the link, it is announced when the
 * timers next run. Returns false if the link has MDNS_PUBLISHED_MAX records or there is no memory.
 *
 * Records that differ only in TTL or letter case are the same record, and the latest TTL applies.
 * A publisher that publishes a record twice must withdraw it twice.
 */
bool mdns_publish(struct mdns_publisher *publisher, uint32_t link, const struct mdns_rr *rr,
                  msec_t now);

/*
 * Like mdns_publish(), for a record that caches may still have from an earlier run of the daemon.
 * Such a record gets a goodbye even if it is withdrawn before it is announced.
 */
bool mdns_publish_inherited(struct mdns_publisher *publisher, uint32_t link,
                            const struct mdns_rr *rr, msec_t now);

/*
 * Undoes one mdns_publish(). Does nothing if this publisher has not published the record.
 *
 * When the last publisher withdraws a record, a goodbye follows on each IP family on which the
 * record was multicast. Pass false for `goodbye` if another responder has taken the record over.
 */
void mdns_withdraw(struct mdns_publisher *publisher, uint32_t link, const struct mdns_rr *rr,
                   bool goodbye, msec_t now);

/* Releases all of the publisher's claims and withdraws all of its records, on every link. */
void mdns_withdraw_all(struct mdns_publisher *publisher, bool goodbye, msec_t now);

/*
 * These two replace all of a publisher's shared records. Between the calls, publish the whole new
 * set. mdns_replace_end() withdraws, with goodbyes, each record that was not published again. A
 * record that is in both sets causes no packet. Claims are not affected.
 */
void mdns_replace_begin(struct mdns_publisher *publisher);
void mdns_replace_end(struct mdns_publisher *publisher, msec_t now);
