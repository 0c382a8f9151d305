/* What host.c, arp.c, nd.c and membership.c share. */
#pragma once

#include "net/host.h"

#define NET_DEFEND_INTERVAL SECONDS(10) /* RFC 5227 1.1 */

/* From the host's source address to a multicast group. */
struct net_path host_path_to(const struct net_host *host, const struct ip_addr *group,
                             uint8_t hop_limit);

/* Sends an IGMP or ICMPv6 message, filling in its checksum. */
void host_send_icmp(struct net_host *host, const struct net_path *path,
                    const struct writer *message, bool alert);

/*
 * Counts a conflict. Returns true, and logs it, unless there was one within NET_DEFEND_INTERVAL.
 */
bool host_record_conflict(struct net_host *host, const struct ip_addr *addr,
                          const struct net_mac *other_mac, msec_t now);

void arp_init(struct net_host *host);
void arp_start(struct net_host *host, msec_t now);
void arp_receive(struct net_host *host, const struct net_frame *frame, msec_t now);

void nd_init(struct net_host *host);
void nd_start(struct net_host *host);
void nd_receive(struct net_host *host, const struct net_frame *frame, msec_t now);
struct ip_addr nd_solicited_group(const struct ip_addr *addr);

void membership_init(struct net_membership *membership, struct net_host *host,
                     enum ip_family family, msec_t now);
/* Reports at once, ahead of the pacer, as after a join. */
void membership_join(struct net_membership *membership, msec_t now);
void membership_expedite(struct net_membership *membership, msec_t now);
void membership_receive(struct net_membership *membership, const struct net_frame *frame,
                        msec_t now);
