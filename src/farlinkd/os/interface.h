/*
 * A kernel network interface: what it is, and the changes that a DPDK port needs of it.
 *
 * interface_release() undoes every change. Those that could harm the host (promiscuous mode, the
 * claim itself) hang on sockets, so the kernel undoes them even after SIGKILL. Failures are logged
 * with what to do about them.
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

    int lock;
    int socket;
    struct netlink netlink;
    bool removed;
    bool brought_up;
    bool gro_disabled;
    bool stripping_disabled;
    struct ethtool_channels channels; /* as found; `cmd` is 0 unless they were changed */
};

/* Whether there is such an interface. If not, logs those that there are. */
bool interface_exists(const char *name);

/* Fills in an interface's routable addresses, IPv4 first, and returns how many. */
size_t interface_addresses(const char *name, struct ip_prefix *addresses, size_t max);

/* Finds an interface other than `except` that has this address or, if `by_subnet`, its subnet. */
bool interface_find_by_address(const struct ip_addr *addr, bool by_subnet, const char *except,
                               char name[IFNAMSIZ]);

/* Takes an Ethernet interface for this process alone, and sets it up. */
bool interface_claim(struct interface *interface, const char *name);

/* Receives every multicast frame; with `tagged`, also what a VLAN filter would hold back. */
bool interface_listen(struct interface *interface, bool tagged);

/* Makes all frames arrive, with their tags, on the first `queues` queues. */
bool interface_prepare_xdp(struct interface *interface, unsigned queues);

/* Keeps the kernel from merging TCP segments into frames larger than a packet socket's. */
void interface_disable_gro(struct interface *interface);

/* 0 unless it is up and has a carrier; then a number that changes after every interruption. */
uint32_t interface_carrier(struct interface *interface);

void interface_release(struct interface *interface);
