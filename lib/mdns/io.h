/*
 * The callbacks through which the querier and the responder send on links. The thread that owns the
 * querier and the responder calls them.
 */
#pragma once

#include "net/frame.h"

/* The addresses of a received message. A unicast reply goes back to `source` and `mac`. */
struct mdns_peer {
    struct ip_endpoint source;
    struct ip_addr destination; /* the mDNS group, or one of our addresses on the link */
    struct net_mac mac;
};

struct mdns_io {
    /*
     * Returns the longest message that the link can send on this family, or 0 while it cannot send.
     */
    size_t (*room)(void *context, uint32_t link, enum ip_family family);
    /* Sends a message to the mDNS group. */
    void (*send)(void *context, uint32_t link, enum ip_family family, const uint8_t *message,
                 size_t len);
    void *context;

    /*
     * Only the responder calls these two. shares_subnet() tells whether `addr` is in one of the
     * link's subnets, and reply() sends a message to `peer` by unicast.
     */
    bool (*shares_subnet)(void *context, uint32_t link, const struct ip_addr *addr);
    void (*reply)(void *context, uint32_t link, const struct mdns_peer *peer,
                  const uint8_t *message, size_t len);
};
