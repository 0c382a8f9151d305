/* The node's own name on one link, by mDNS (draft-ietf-homenet-hybrid-proxy-zeroconf 5.2). */
#pragma once

#include "config/config.h"
#include "mdns/responder/claim.h"

/* Zeroed memory has published nothing. */
struct hostname_advert {
    uint64_t digest;                 /* of what is published; 0 for nothing */
    struct mdns_publisher publisher; /* valid while `digest` is not 0 */
    struct mdns_claim *claim;
};

/* Brings it in line with the configuration. True if that took anything. */
bool hostname_advert_update(struct hostname_advert *hostname_advert, const struct config *config,
                            uint32_t link, struct mdns_responder *responder, msec_t now);
void hostname_advert_withdraw(struct hostname_advert *hostname_advert, msec_t now);
