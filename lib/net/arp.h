/* Parses ARP packets for IPv4 over Ethernet (RFC 826). Any thread may call. */
#pragma once

#include "net/frame.h"

enum { ARP_REQUEST = 1, ARP_REPLY = 2 };

struct arp_packet {
    uint16_t operation;
    struct net_mac sender_mac;
    struct ip_addr sender;
    struct net_mac target_mac;
    struct ip_addr target;
};

/*
 * Returns false if the packet is truncated, is not for IPv4 over Ethernet, or gives a multicast MAC
 * address as its sender.
 */
bool arp_parse(const struct net_frame *frame, struct arp_packet *packet);
