/* Frames to and from a host on a link. */
#pragma once

#include "net/host.h"
#include "support/clock.h"
#include "support/values.h"

/* In the notation of bytes(). */
#define OUR_MAC   "020000000001"
#define PEER_MAC  "020000000002"
#define BROADCAST "ffffffffffff"
#define VLAN_101  "8100 0065"

#define OUR_LINK_LOCAL "fe80::ff:fe00:1" /* from OUR_MAC, by RFC 4291 appendix A */

struct sent_frame {
    msec_t at; /* as elapsed() */
    struct bytes bytes;
    struct net_frame frame;
};

/* One host on VLAN 101, and the frames of one kind that it has sent. */
struct wire {
    struct net_stack stack;
    struct net_host host;
    struct ip_prefix addresses[NET_HOST_ADDRESSES_MAX];
    bool (*watched)(const struct net_frame *frame);
    struct sent_frame sent[64];
    size_t count;
    unsigned times_started;
    unsigned times_ready;
};

extern struct wire wire;

/* `addresses` ends with NULL. */
void wire_start(bool (*watched)(const struct net_frame *), enum net_host_role role,
                const char *const *addresses);

#define ADDRESSES(...) ((const char *const[]){__VA_ARGS__, NULL})

void wire_deliver(struct bytes frame);

/* The frame must parse. */
struct net_frame parsed(struct bytes frame);

/* Fills in the checksum of the IPv4 header at `offset`. */
struct bytes with_ipv4_sum(struct bytes frame, size_t offset);

/* Checks addresses and hop limit, and an IGMP or ICMPv6 message with its checksum as zeros. */
void assert_icmp(const struct sent_frame *sent, const char *src, const char *dst, uint8_t hop_limit,
                 const char *message);
