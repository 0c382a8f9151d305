/*
 * Devices on the simulated links. Each answers the engine's queries as RFC 6762 6 and 7 have it:
 * after a delay, unless the answer is known, and with no record twice in a second on one family.
 *
 * Device N is "Printer N._ipp._tcp.local", with the subtype _color, on the host "host-N.local".
 */
#pragma once

#include "support/links.h"

#define IPP       "_ipp._tcp."
#define COLOR     "_color._sub._ipp._tcp."
#define TYPE_LIST "_services._dns-sd._udp."

/* Zeroed memory is an ordinary printer on link 0, with 203.0.113.N and no NSEC, like Avahi. */
struct traits {
    const char *ipv4; /* another address; "" for none */
    const char *ipv6; /* NULL for none */
    msec_t delay;     /* for every answer, in place of 20 to 120 ms if shared and 2 ms if not */
    uint32_t link;
    uint32_t ttl;      /* of PTR and TXT, in place of 4500 */
    uint32_t host_ttl; /* of SRV and addresses, in place of 120 */
    unsigned deaf_for; /* packets that it misses at first */
    bool sends_nsec;   /* with its addresses, and for a type that its host lacks */
    bool terse;        /* no additional records */
    bool only_ptr;     /* it has no other record */
    bool deaf_on[IP_FAMILIES];
    bool splits_addresses; /* as additional records, each goes only over its own family */
};

struct device;

struct device *add_device(struct traits traits);

/* Returns the first. */
struct device *add_devices(size_t count, struct traits traits);

/* All of its records, unasked. */
void device_announce(struct device *device);

/* With no goodbye. */
void device_set_power(struct device *device, bool on);

void devices_remove_all(void);

/* On all links and both families, since the first device was added. */
struct traffic {
    size_t known_answers;
    size_t truncated;   /* queries with TC */
    size_t ptr_answers; /* from devices */
};

extern struct traffic traffic;
