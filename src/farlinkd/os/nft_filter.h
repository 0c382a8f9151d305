/*
 * Hides some destination addresses from the kernel's side of a shared interface.
 *
 * With af_packet the kernel gets every frame as well as the workers, and would answer what they
 * answer. This drops its copy, after the packet socket has had its own. The nftables table belongs
 * to the netlink socket, so it goes when the process does, however that ends.
 */
#pragma once

#include "net/addr.h"
#include "os/netlink.h"

/* False with errno. netlink_close() takes the shield down. */
bool nft_filter_install(struct netlink *nft_filter, const char *interface,
                        const struct ip_prefix *addresses, size_t count);
