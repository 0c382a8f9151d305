/*
 * Our presence on one link, with no kernel interface: addresses (arp.c, nd.c) and membership of
 * the mDNS groups (membership.c).
 *
 * One thread owns every host and the `net_stack` that they share. Other threads may read only the
 * counters, and call net_host_link_local().
 */
#pragma once

#include "base/counter.h"
#include "base/prng.h"
#include "base/timer.h"
#include "net/frame.h"

#define NET_HOST_ADDRESSES_MAX 16

/* Over all links, so that a switch's CPU never sees thousands of frames at once. */
#define NET_REPORT_SPACING 1 /* ms between IGMP or MLD reports */
#define NET_START_SPACING  2 /* ms between links that start claiming addresses */

extern const struct ip_addr mdns_groups[IP_FAMILIES];

struct net_host;

struct net_stack {
    struct timers *timers;
    struct prng prng;
    void (*send)(struct net_host *host, const uint8_t *frame, size_t len);
    /* A link's turn to start has come, for the first time or after a restart. */
    void (*started)(struct net_host *host, msec_t now);
    /* net_host_source() has begun to succeed for IPv4. */
    void (*ipv4_ready)(struct net_host *host, msec_t now);
    msec_t next_report;
    msec_t next_start;
};

enum net_host_role {
    NET_HOST_LINK,
    /* The addresses are the machine's own: send from them, but do not speak for them. */
    NET_HOST_BORROWED,
    /*
     * No mDNS. The kernel answers for the addresses, but cannot see the port come back, so this
     * announces them and keeps their solicited-node groups in the switch. It receives nothing.
     */
    NET_HOST_SERVICE,
};

struct net_host_config {
    const char *name; /* for the log */
    struct net_mac mac;
    uint16_t vlan;
    const struct ip_prefix *addresses; /* must outlive the host */
    size_t address_count;
    enum net_host_role role;
};

#define NET_HOST_COUNTERS(X) \
    X(igmp_reports)          \
    X(mld_reports)           \
    X(arp_replies)           \
    X(nd_replies)            \
    X(address_conflicts)

struct net_membership {
    struct net_host *host;
    enum ip_family family;
    struct timer timer;
    bool has_send_time; /* the timer waits for a turn that the pacer has granted */
    msec_t sent_at;
    unsigned sent;    /* reports so far, counted up to the number that a join needs */
    unsigned version; /* of the oldest querier heard; 0 for the current protocol */
    msec_t version_until;
};

struct net_host {
    struct net_stack *stack;
    struct net_host_config config;
    struct timer start;
    struct net_membership memberships[IP_FAMILIES];

    /* The IPv4 link-local address, where none is configured. */
    struct timer claim;
    struct prng candidates;
    struct ip_addr candidate;
    unsigned claim_step;
    unsigned claim_conflicts;

    msec_t next_defense_at[IP_FAMILIES]; /* no second reaction to a conflict before this */
    counter_t ipv4_host_part;            /* of 169.254/16; 0 until claimed */
    counter_t ipv6_interface_id;         /* of fe80::/64 */
    struct {
        NET_HOST_COUNTERS(COUNTER_FIELD)
    } counters;
};

/* Queues the link's start behind those of earlier hosts. */
void net_host_init(struct net_host *host, struct net_stack *stack,
                   const struct net_host_config *config, msec_t now);
void net_host_free(struct net_host *host);

/* The link was cut and is back: queues its start again. The counters run on. */
void net_host_restart(struct net_host *host, msec_t now);

/*
 * A client is waiting for this link. If it is still queued, start it now; if not, report its groups
 * again, in case the switch missed or forgot them.
 */
void net_host_hurry(struct net_host *host, msec_t now);

static inline bool net_host_has_started(const struct net_host *host)
{
    return !timer_armed(&host->start);
}

/* Takes an ARP, IGMP or ICMPv6 frame with a good checksum from the link. */
void net_host_receive(struct net_host *host, const struct net_frame *frame, msec_t now);

/* The link-local address that the host has made for itself, if it has. */
bool net_host_link_local(const struct net_host *host, enum ip_family family, struct ip_addr *addr);

/* The address to send from; false, and unspecified, while IPv4 is still probing. */
bool net_host_source(const struct net_host *host, enum ip_family family, struct ip_addr *addr);

/* Whether the host answers ARP or ND for `addr`. */
bool net_host_owns(const struct net_host *host, const struct ip_addr *addr);

/* Our address in the subnet that `peer` is in, if we have one there. */
bool net_host_source_near(const struct net_host *host, const struct ip_addr *peer,
                          struct ip_addr *addr);

/* Sends to the mDNS group. The message fits the link's MTU, and net_host_source() succeeds. */
void net_host_send_mdns(struct net_host *host, enum ip_family family, const uint8_t *message,
                        size_t len);

/*
 * Likewise, but to one peer, whose frame came from `mac` and was for the address `asked`. The reply
 * comes from that address or, if it is a group, from the one that suits the peer.
 */
void net_host_reply_mdns(struct net_host *host, const struct ip_endpoint *peer,
                         const struct net_mac *mac, const struct ip_addr *asked,
                         const uint8_t *message, size_t len);
