/*
 * The functions that host.c, arp.c, nd.c and membership.c share. Only the thread that owns the
 * `net_host` calls them.
 */
#pragma once

#include "net/host.h"

#define NET_DEFEND_INTERVAL SECONDS(10) /* RFC 5227 1.1 */

/* Returns the path from the host's source address to a multicast group. */
struct net_path host_path_to(const struct net_host *host, const struct ip_addr *group,
                             uint8_t hop_limit);

/* Sends an IGMP or ICMPv6 message, filling in its checksum. */
void host_send_icmp(struct net_host *host, const struct net_path *path,
                    const struct writer *message, bool alert);

/*
 * Counts that `other_mac` also uses `addr`. Logs the conflict and returns true, unless the host has
 * already done so for this address family within NET_DEFEND_INTERVAL.
 */
bool host_record_conflict(struct net_host *host, const struct ip_addr *addr,
                          const struct net_mac *other_mac, msec_t now);

void arp_init(struct net_host *host);

/* Announces the host's IPv4 addresses, or starts to claim one if a link's host has none. */
void arp_start(struct net_host *host, msec_t now);
void arp_receive(struct net_host *host, const struct net_frame *frame, msec_t now);

/* Derives the IPv6 link-local address from the MAC address. */
void nd_init(struct net_host *host);

/* Sends a Duplicate Address Detection probe for each IPv6 address that the host owns. */
void nd_start(struct net_host *host);
void nd_receive(struct net_host *host, const struct net_frame *frame, msec_t now);

/* Returns the solicited-node multicast group of an IPv6 address. */
struct ip_addr nd_solicited_group(const struct ip_addr *addr);

void membership_init(struct net_membership *membership, struct net_host *host,
                     enum ip_family family, msec_t now);
/* Joins the groups afresh: sends the first report at once, bypassing the pacing. */
void membership_join(struct net_membership *membership, msec_t now);

/*
 * Joins at once if no report has been sent yet. Otherwise schedules a report, unless the last one
 * is recent.
 */
void membership_expedite(struct net_membership *membership, msec_t now);

/* Schedules a report if the frame is a general query, or a query for one of the host's groups. */
void membership_receive(struct net_membership *membership, const struct net_frame *frame,
                        msec_t now);
