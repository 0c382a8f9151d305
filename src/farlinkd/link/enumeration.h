/*
 * Domain enumeration by multicast (RFC 8766 5.2.2): each link's browse lists, published there as
 * the PTR records of b, db and lb._dns-sd._udp.local. For the responder's thread.
 */
#pragma once

#include "config/config.h"
#include "mdns/responder/responder.h"

/* Zeroed memory has nothing published. */
struct enumeration {
    struct mdns_published **records;
    size_t count;
};

/* False without memory. */
bool enumeration_publish(struct enumeration *enumeration, const struct config *config,
                         struct mdns_responder *responder, msec_t now);
void enumeration_withdraw(struct enumeration *enumeration, msec_t now);

/* The records themselves are the responder's to free. */
void enumeration_free(struct enumeration *enumeration);
