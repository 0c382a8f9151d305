/*
 * The workers' fast path for UDP: recognizes an ordinary datagram to one of our addresses, and
 * rewrites its frame into the reply in the same buffer. Any thread may call.
 *
 * The result is the same frame that net_parse(), net_check_payload() and net_wrap_udp() would give.
 * Anything unusual, such as IP options or a fragment, is left to those functions.
 */
#pragma once

#include "net/frame.h"

/* The MAC address, VLAN, port and IP addresses on which datagrams are accepted. */
struct net_udp_listener {
    struct net_mac mac;
    uint16_t vlan; /* 0: untagged */
    uint16_t port;
    const struct ip_prefix *addresses;
    size_t address_count;
};

/* A received datagram, inside its frame. */
struct net_in_place {
    uint8_t *data; /* the UDP data, which the reply overwrites */
    size_t len;
    uint64_t addresses_sum; /* checksum_native() of the source and destination addresses */
    struct ip_addr client;
    bool unfinished; /* the checksum was as NET_CHECKSUM_UNFINISHED describes */
};

/*
 * Fills in `datagram` and returns true if the frame is a valid, unfragmented UDP datagram for
 * `listener`, from an address that a reply can go to. `checksum_is_good` says that the network
 * device has already verified the UDP checksum.
 */
bool net_in_place_open(const struct net_udp_listener *listener, uint8_t *frame, size_t len,
                       bool checksum_is_good, struct net_in_place *datagram);

/*
 * Rewrites the frame's headers for a reply of `len` bytes, which the caller has written at
 * `datagram->data`, and returns the frame's length. `sum` is checksum_native() of those bytes. With
 * `offload`, the UDP checksum is left for the network device to finish.
 */
size_t net_in_place_reply(const struct net_in_place *datagram, uint8_t *frame, size_t len,
                          uint64_t sum, bool offload);
