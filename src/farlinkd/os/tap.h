/*
 * The TAP device that gives a port's service addresses to the kernel, which handles their TCP. The
 * main thread opens and closes the device, and the stream thread uses its file descriptor.
 *
 * The device's routes are in a routing table of their own, which applies only to packets from a
 * service address. So replies leave by the trunk, and the host's other traffic keeps its routes.
 */
#pragma once

#include <net/if.h>

#include "net/frame.h"

struct tap_config {
    const char *device; /* the name of the port's interface */
    struct net_mac mac;
    unsigned mtu;
    const struct ip_prefix *addresses; /* must outlive the `struct tap` */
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

/*
 * Creates the device, with its addresses, routes and routing rules. On failure, logs the cause and
 * returns false. The caller must call tap_close() in either case.
 */
bool tap_open(struct tap *tap, const struct tap_config *config);
void tap_close(struct tap *tap);
