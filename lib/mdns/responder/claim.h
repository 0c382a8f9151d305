/*
 * A name that the responder holds alone on a link, with all of its records: probed for, announced,
 * defended, and denied for the types that it lacks (RFC 6762 6.1, 8 and 9), with TSR.
 *
 * Probes ask for multicast answers, since a device may have no route to our link-local address.
 * They wait until both IP families work. Names that were held before, as after a restart, take half
 * of the link's rate at most, and go first once someone asks for them.
 */
#pragma once

#include "mdns/responder/publisher.h"

#define MDNS_CLAIM_RECORDS_MAX 20
#define MDNS_CLAIM_BYTES_MAX   1400 /* of its probe */

enum mdns_claim_state {
    MDNS_CLAIM_PROBING,
    MDNS_CLAIM_PROBED, /* it is defended, but nothing else is said until it is confirmed */
    MDNS_CLAIM_HELD,
    MDNS_CLAIM_LOST,  /* to another host */
    MDNS_CLAIM_STALE, /* another proxy has newer data from the same key */
};

struct mdns_claim;

/*
 * All `records` have the same name. `confirmed` is for one that was held before. `tsr` is NULL for
 * a name of the host's own. NULL if it is rejected, or if the name has a claim already.
 */
struct mdns_claim *mdns_claim(struct mdns_publisher *publisher, uint32_t link,
                              const struct mdns_rr *records, size_t count, const struct tsr *tsr,
                              bool confirmed, msec_t now);

/* Returns the publisher's own claim to the name, or NULL. */
struct mdns_claim *mdns_claim_find(const struct mdns_publisher *publisher, uint32_t link,
                                   const struct dns_name *name);

/* Whether any publisher has a claim to the name. */
bool mdns_is_claimed(const struct mdns_responder *responder, uint32_t link,
                     const struct dns_name *name);

enum mdns_claim_state mdns_claim_state(const struct mdns_claim *claim);

/*
 * Gives it these records, and lets it speak. It is probed for again only if it was stale and these
 * are newer, and only what has changed is announced. A record that cannot be had is counted as
 * rejected.
 */
void mdns_claim_confirm(struct mdns_claim *claim, const struct mdns_rr *records, size_t count,
                        const struct tsr *tsr, msec_t now);

void mdns_claim_release(struct mdns_claim *claim, bool goodbye, msec_t now);
