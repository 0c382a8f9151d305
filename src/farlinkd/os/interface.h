/*
 * Inspects a kernel network interface, and makes the changes to it that a DPDK port needs. One
 * thread at a time may use a `struct interface`, and never a worker.
 *
 * interface_release() undoes every change. The changes that could harm the host (promiscuous mode,
 * and the lock on the interface) are tied to sockets, so the kernel undoes them even after SIGKILL.
 * A function that fails logs the cause and what to do about it.
 */
#pragma once

#include <linux/ethtool.h>
#include <net/if.h>

#include "net/frame.h"
#include "os/netlink.h"

/* Zeroed memory is an interface that has not been claimed. */
struct interface {
    const char *name;
    int index;
    unsigned mtu;
    bool was_promiscuous;
    bool had_xdp_program;

    int lock;   /* an abstract Unix socket, whose name keeps other ports off the interface */
    int socket; /* a packet socket, for ioctls and for the receive mode */
    struct netlink netlink;
    bool removed; /* the interface has disappeared, and that has been logged */
    /* The changes that interface_release() must undo. */
    bool brought_up;
    bool gro_disabled;
    bool stripping_disabled;
    struct ethtool_channels channels; /* the original queue counts; `cmd` is 0 if unchanged */
};

/* Whether the interface exists. If not, logs an error that lists the machine's interfaces. */
bool interface_exists(const char *name);

/* Gets up to `max` of an interface's routable addresses, IPv4 first, and returns how many. */
size_t interface_addresses(const char *name, struct ip_prefix *addresses, size_t max);

/*
 * Finds an interface other than `except` that has the address `addr` or, with `by_subnet`, a subnet
 * that contains it. Returns true, with the interface's name in `name`, if there is one.
 */
bool interface_find_by_address(const struct ip_addr *addr, bool by_subnet, const char *except,
                               char name[IFNAMSIZ]);

/* Locks an Ethernet interface against use by another port or farlinkd, and brings it up. */
bool interface_claim(struct interface *interface, const char *name);

/*
 * Makes the interface receive all multicast. With `tagged`, makes it promiscuous, so that its VLAN
 * filter passes every VLAN.
 */
bool interface_listen(struct interface *interface, bool tagged);

/*
 * Prepares for AF_XDP: makes all frames arrive on the first `queues` queues, with their VLAN tags.
 * Fails if the interface has an XDP program other than libxdp's.
 */
bool interface_prepare_xdp(struct interface *interface, unsigned queues);

/* Keeps the kernel from merging TCP segments into frames that are too large for a packet socket. */
void interface_disable_gro(struct interface *interface);

/*
 * Returns 0 if the interface is down or has no carrier. Otherwise returns a number that changes
 * each time the carrier comes back, so a caller that polls also sees a brief outage.
 */
uint32_t interface_carrier(struct interface *interface);

void interface_release(struct interface *interface);
