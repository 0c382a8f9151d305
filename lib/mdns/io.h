/* The way to the links, for the querier and the responder. */
#pragma once

#include "net/addr.h"

struct mdns_io {
    /* The longest message that the link takes on this family; 0 while it takes none. */
    size_t (*room)(void *context, uint32_t link, enum ip_family family);
    /* To the mDNS group. */
    void (*send)(void *context, uint32_t link, enum ip_family family, const uint8_t *message,
                 size_t len);
    void *context;
};
