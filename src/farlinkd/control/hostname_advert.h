/*
 * Advertises the node's own name on one link by mDNS, with its addresses and their reverse names
 * (draft-ietf-homenet-hybrid-proxy-zeroconf 5.2). Only the control thread may call it.
 */
#pragma once

#include "config/config.h"
#include "mdns/responder/claim.h"

/* Zeroed memory has published nothing. An advertisement must not move while it is published. */
struct hostname_advert {
    uint64_t config_hash; /* of the name and addresses that are published; 0 if nothing is */
    struct mdns_publisher publisher; /* valid while `config_hash` is not 0 */
    struct mdns_claim *claim;        /* NULL if the responder rejected the name */
    bool has_reverse_names;
};

/*
 * Publishes or withdraws records so that they match the configuration and the state of the claim.
 * Call it periodically. Returns true if it changed anything.
 */
bool hostname_advert_update(struct hostname_advert *advert, const struct config *config,
                            uint32_t link, struct mdns_responder *responder, msec_t now);

/* Withdraws all of the advertisement's records, with goodbyes. */
void hostname_advert_withdraw(struct hostname_advert *advert, msec_t now);
