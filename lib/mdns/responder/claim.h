/*
 * A claim is a name that one publisher has to itself on a link, with all of the name's records. The
 * responder probes for the name, announces and defends it, and answers with an NSEC for the types
 * that it lacks (RFC 6762 6.1, 8 and 9). A claim made on behalf of another host carries a TSR
 * option (mdns/responder/tsr.h).
 *
 * The first two probes ask for a unicast response (QU), because Apple's devices do not answer a QM
 * probe for a record that they multicast in the last second. The third asks for a multicast
 * response (QM), because a device may have no route to our address. A unicast response counts only
 * for the names of the last two seconds' QU probes (RFC 6762 6).
 *
 * Probes wait until both IP families work. Names that were held before, as after a restart, use at
 * most half of the link's rate, but such a name is probed for without that delay once a query asks
 * for it.
 *
 * Only the responder's thread (the control thread) may call these functions.
 */
#pragma once

#include "mdns/responder/publisher.h"

#define MDNS_CLAIM_RECORDS_MAX 20
#define MDNS_CLAIM_BYTES_MAX   1400 /* the size of a probe for one claim */

enum mdns_claim_state {
    MDNS_CLAIM_PROBING,
    MDNS_CLAIM_PROBED, /* defended, but not announced or answered for until it is confirmed */
    MDNS_CLAIM_HELD,
    MDNS_CLAIM_LOST,  /* another host has the name */
    MDNS_CLAIM_STALE, /* another proxy has newer data from the same key */
};

struct mdns_claim;

/*
 * Claims the name of `records`, which must all have the same name, and starts probing. Pass
 * `confirmed` for a name that was held before: it goes straight from PROBING to HELD, with no call
 * to mdns_claim_confirm(). `tsr` is NULL for a name of this host's own. Returns NULL if a record is
 * rejected, or if any publisher already has a claim to the name.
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
 * Replaces the claim's records and TSR, and lets the claim become HELD once probing has succeeded.
 * Only the records that changed are announced. The name is probed for again only if the claim was
 * STALE and `tsr` is newer. `tsr` must not be NULL. A record that cannot be added is counted as
 * rejected.
 */
void mdns_claim_confirm(struct mdns_claim *claim, const struct mdns_rr *records, size_t count,
                        const struct tsr *tsr, msec_t now);

/* Withdraws the claim's records, with or without goodbyes, and frees the claim. */
void mdns_claim_release(struct mdns_claim *claim, bool goodbye, msec_t now);
