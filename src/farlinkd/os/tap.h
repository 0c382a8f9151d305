/*
 * The TAP device that gives a port's service addresses to the kernel.
 *
 * Its routes are in a table of their own, which only packets from a service address consult. So
 * replies leave by the trunk, and the host's other traffic goes where it went before.
 */
#pragma once

#include <net/if.h>

#include "net/frame.h"

struct tap_config {
    const char *device; /* the port's */
    struct net_mac mac;
    unsigned mtu;
    const struct ip_prefix *addresses; /* must outlive the device */
    size_t address_count;
    const struct ip_addr *gateways;
    size_t gateway_count;
};

/* Zeroed memory is a closed device. */
struct tap {
    int fd; /* non-blocking; untagged Ethernet frames */
    char name[IFNAMSIZ];
    unsigned index;
    struct tap_config config;
};

/* Logs a failure, after which tap_close() is still due. */
bool tap_open(struct tap *tap, const struct tap_config *config);
void tap_close(struct tap *tap);
