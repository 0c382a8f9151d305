/*
 * A plain UDP datagram to one of our addresses, turned into its reply where it lies. This is a
 * short cut for net_parse(), net_check_payload() and net_wrap_udp(), and gives the same frame.
 * Whatever is at all unusual is left to those.
 */
#pragma once

#include "net/frame.h"

/* Where such datagrams come to. */
struct net_udp_listener {
    struct net_mac mac;
    uint16_t vlan; /* 0: untagged */
    uint16_t port;
    const struct ip_prefix *addresses;
    size_t address_count;
};

struct net_in_place {
    uint8_t *data; /* the datagram's own */
    size_t len;
    uint64_t addresses_sum; /* of the two addresses, as from checksum_native() */
    struct ip_addr client;
    bool unfinished; /* NET_CHECKSUM_UNFINISHED */
};

/* False unless the frame is whole, for `listener`, and from a host that a reply can go to. */
bool net_in_place_open(const struct net_udp_listener *listener, uint8_t *frame, size_t len,
                       bool checksum_is_good, struct net_in_place *datagram);

/*
 * Wraps the `len` bytes that now stand at `datagram->data`, and returns the frame's length. `sum`
 * is theirs, as from checksum_native(). `offload` is as for net_wrap_udp().
 */
size_t net_in_place_reply(const struct net_in_place *datagram, uint8_t *frame, size_t len,
                          uint64_t sum, bool offload);
