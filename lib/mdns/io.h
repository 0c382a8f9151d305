/* The way to the links, for the querier and the responder. */
#pragma once

#include "net/frame.h"

/* Where a message came from, and so the way for a unicast reply. */
struct mdns_peer {
    struct ip_endpoint source;
    struct ip_addr destination; /* the mDNS group, or one of our addresses on the link */
    struct net_mac mac;
};

struct mdns_io {
    /* The longest message that the link takes on this family; 0 while it takes none. */
    size_t (*room)(void *context, uint32_t link, enum ip_family family);
    /* To the mDNS group. */
    void (*send)(void *context, uint32_t link, enum ip_family family, const uint8_t *message,
                 size_t len);
    void *context;

    /* Only the responder uses these. */
    bool (*shares_subnet)(void *context, uint32_t link, const struct ip_addr *addr);
    void (*reply)(void *context, uint32_t link, const struct mdns_peer *peer,
                  const uint8_t *message, size_t len);
};
