/*
 * Runs one `net_host` on a simulated link: delivers frames to the host, and records the frames that
 * it sends. For one thread.
 */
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

/* One host on VLAN 101, and those of its sent frames for which `watched` returned true. */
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

/* Resets the clock and makes a new host. `addresses` is NULL, or prefixes that end with NULL. */
void wire_start(bool (*watched)(const struct net_frame *), enum net_host_role role,
                const char *const *addresses);

#define ADDRESSES(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Passes a frame to the host, as if received from the link. */
void wire_deliver(struct bytes frame);

/* Parses a frame, and fails the test if that is not possible. */
struct net_frame parsed(struct bytes frame);

/* Fills in the checksum of the IPv4 header at `offset`. */
struct bytes with_ipv4_sum(struct bytes frame, size_t offset);

/*
 * Asserts a sent frame's addresses, hop limit, and IGMP or ICMPv6 message. `message` is in the
 * notation of bytes(), with zeros for the checksum.
 */
void assert_icmp(const struct sent_frame *sent, const char *src, const char *dst, uint8_t hop_limit,
                 const char *message);
