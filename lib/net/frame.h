/*
 * Parses and writes Ethernet, 802.1Q, IPv4, IPv6 and UDP headers. Any thread may call, and nothing
 * here allocates.
 */
#pragma once

#include "base/cursor.h"
#include "net/addr.h"

#define NET_MAC_LEN     6
#define NET_ETHER_LEN   14
#define NET_TAG_LEN     4
#define NET_UDP_LEN     8
#define NET_VLAN_IDS    4096
#define NET_MTU_MAX     9000
#define NET_FRAME_MAX   (NET_ETHER_LEN + NET_TAG_LEN + NET_MTU_MAX)
#define NET_ARP_LEN     28
#define NET_UDP_SUM_AT  6
#define NET_ICMP_SUM_AT 2

#define NET_DONT_FRAGMENT   0x4000
#define NET_REPLY_HOP_LIMIT 64

enum { NET_IPV4 = 0x0800, NET_ARP = 0x0806, NET_VLAN = 0x8100, NET_IPV6 = 0x86dd };
enum { NET_ICMP = 1, NET_IGMP = 2, NET_TCP = 6, NET_UDP = 17, NET_ICMP6 = 58 };
enum {
    NET_IGMP_QUERY = 0x11,
    NET_MLD_QUERY = 130,
    NET_ND_ROUTER = 134,
    NET_ND_SOLICIT = 135,
    NET_ND_ADVERT = 136
};

struct net_mac {
    uint8_t bytes[NET_MAC_LEN];
};

/* The addresses, VLAN and ports of a packet: all that is needed to write its headers. */
struct net_path {
    struct net_mac src_mac;
    struct net_mac dst_mac;
    uint16_t vlan;    /* 0: untagged */
    uint8_t priority; /* 802.1p */
    uint8_t hop_limit;
    struct ip_addr src;
    struct ip_addr dst;
    uint16_t src_port;
    uint16_t dst_port;
};

/* A parsed frame. It points into the bytes it was parsed from. */
struct net_frame {
    struct net_path path; /* the ports are set only for an unfragmented UDP datagram */
    uint16_t ethertype;
    uint8_t link_len; /* the length of the Ethernet header and VLAN tag */
    uint8_t protocol;
    bool options;  /* IPv4 options or IPv6 extension headers are present */
    bool fragment; /* the packet is a fragment, which the next three fields describe */
    bool more_fragments;
    uint16_t fragment_offset;
    uint32_t fragment_id;
    const uint8_t *payload; /* after the IP headers; for ARP, the packet */
    size_t payload_len;
};

enum net_parse_result {
    NET_PARSED,
    NET_FOREIGN, /* neither ARP nor IP, or tagged twice; the link-layer fields are set */
    NET_MALFORMED,
};

/* Parses an Ethernet frame. Verifies the checksum of an IPv4 header, but not of the payload. */
enum net_parse_result net_parse(const uint8_t *data, size_t len, struct net_frame *frame);

/*
 * Reads the UDP header at the start of `frame->payload`, sets the ports, and trims the payload to
 * the UDP length. Returns false if that length is invalid. net_parse() does this itself unless the
 * packet is a fragment.
 */
bool net_parse_udp(struct net_frame *frame);

static inline bool net_is_udp_to(const struct net_frame *frame, uint16_t port)
{
    return frame->protocol == NET_UDP && !frame->fragment && frame->path.dst_port == port;
}

/* The ICMPv6 type, or 0 if the frame is something else. */
static inline uint8_t net_icmp6_type(const struct net_frame *frame)
{
    bool is_icmp6 = frame->ethertype == NET_IPV6 && frame->protocol == NET_ICMP6;
    return is_icmp6 && !frame->fragment && frame->payload_len > 0 ? frame->payload[0] : 0;
}

enum net_checksum {
    NET_CHECKSUM_GOOD,
    /*
     * The checksum field holds only the pseudo-header's sum. The sender left the rest to checksum
     * offload, and the frame came over a virtual link, where no hardware finishes the checksum. The
     * data never crossed a wire, so it is accepted.
     */
    NET_CHECKSUM_UNFINISHED,
    NET_CHECKSUM_BAD,
};

/* Verifies the checksum of an unfragmented UDP, TCP, IGMP or ICMPv6 payload. */
enum net_checksum net_check_payload(const struct net_frame *frame);

/* Completes an unfinished checksum. `data` is what `frame` was parsed from. */
void net_finish_checksum(uint8_t *data, const struct net_frame *frame);

static inline bool net_mac_equal(const struct net_mac *a, const struct net_mac *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

static inline bool net_mac_is_group(const struct net_mac *mac)
{
    return mac->bytes[0] & 1;
}

#define NET_MAC_TEXT_SIZE 18
const char *net_mac_format(const struct net_mac *mac, char text[NET_MAC_TEXT_SIZE]);

/* The Ethernet address of an IP multicast group. */
struct net_mac net_group_mac(const struct ip_addr *group);

/*
 * Returns the path for a reply. The reply goes to the MAC address that delivered the frame, so it
 * needs no routing table.
 */
struct net_path net_path_reverse(const struct net_path *path);

/* The length of the Ethernet header, including the tag unless `vlan` is 0. */
static inline size_t net_link_len(uint16_t vlan)
{
    return NET_ETHER_LEN + (vlan ? NET_TAG_LEN : 0);
}

/* The length of an IP header with no options or extension headers. */
static inline size_t net_ip_len(enum ip_family family)
{
    return family == IP_V4 ? 20 : 40;
}

/* Where the data of a UDP datagram starts in its frame. */
static inline size_t net_udp_data_at(const struct net_path *path)
{
    return net_link_len(path->vlan) + net_ip_len(path->dst.family) + NET_UDP_LEN;
}

/* The most UDP data that fits one packet. */
static inline size_t net_udp_room(enum ip_family family, size_t mtu)
{
    return mtu - net_ip_len(family) - NET_UDP_LEN;
}

/* Writes the Ethernet header, with a VLAN tag unless `path->vlan` is 0. */
void net_put_ether(struct writer *out, const struct net_path *path, uint16_t ethertype);

/* Writes the Ethernet and IP headers; `alert` adds the Router Alert option of IGMP and MLD. */
void net_put_ip(struct writer *out, const struct net_path *path, uint8_t protocol,
                size_t payload_len, bool alert);

/*
 * Writes the Ethernet, IP and UDP headers in front of `data_len` bytes that the caller has put at
 * offset net_udp_data_at(), and returns the frame's length. With `offload`, the UDP checksum is
 * left for the network device to finish.
 */
size_t net_wrap_udp(uint8_t *frame, const struct net_path *path, size_t data_len, bool offload);
