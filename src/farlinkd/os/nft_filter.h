/*
 * An nftables filter that keeps the kernel from receiving packets for the service addresses on an
 * interface that it shares with a port. The main thread installs the filter when it opens the port.
 *
 * With af_packet, both the workers and the kernel get every frame, so both would answer. The filter
 * drops the kernel's copy, after the packet socket has received its own. The nftables table belongs
 * to the netlink socket, so the kernel removes the table however the process ends.
 */
#pragma once

#include "net/addr.h"
#include "os/netlink.h"

/*
 * Opens `nft_filter`, and drops the packets to `addresses` that arrive on `interface`. On failure,
 * returns false and sets errno. netlink_close() removes the filter.
 */
bool nft_filter_install(struct netlink *nft_filter, const char *interface,
                        const struct ip_prefix *addresses, size_t count);
