/*
 * A minimal IP host, which lets farlink take part in a link that has no kernel interface. The host
 * claims and defends its addresses (arp.c, nd.c), joins the mDNS groups (membership.c), and sends
 * mDNS messages.
 *
 * One thread, which in the daemon is the control thread, owns every host and the `net_stack` that
 * the hosts share. Other threads may only read the counters and call net_host_link_local().
 */
#pragma once

#include "base/counter.h"
#include "base/prng.h"
#include "base/timer.h"
#include "net/frame.h"

#define NET_HOST_ADDRESSES_MAX 16

/* Pacing across all links, so that a switch's CPU never gets thousands of frames at once. */
#define NET_REPORT_SPACING 1 /* ms between IGMP or MLD reports */
#define NET_START_SPACING  2 /* ms between links that start claiming addresses */

extern const struct ip_addr mdns_groups[IP_FAMILIES];

struct net_host;

/* What all hosts share: timers, callbacks to the owner, and the state of the pacing. */
struct net_stack {
    struct timers *timers;
    struct prng prng;
    void (*send)(struct net_host *host, const uint8_t *frame, size_t len);
    /* Called when a link's host starts, and again after each restart. */
    void (*started)(struct net_host *host, msec_t now);
    /* Called when the host has claimed an IPv4 link-local address, and so can send over IPv4. */
    void (*ipv4_ready)(struct net_host *host, msec_t now);
    msec_t next_report; /* the earliest time for the next IGMP or MLD report */
    msec_t next_start;  /* the earliest time for the next host to start */
};

enum net_host_role {
    /* The host takes part in mDNS, and answers ARP and ND for all its addresses. */
    NET_HOST_LINK,
    /*
     * Like NET_HOST_LINK, but the configured addresses belong to the kernel's interface. The host
     * sends from them, and leaves ARP and ND for them to the kernel.
     */
    NET_HOST_BORROWED,
    /*
     * The host stands for a port's service addresses, and has no part in mDNS. The kernel answers
     * for the addresses, but cannot see the port come back up. So the host announces the addresses
     * and keeps reporting their solicited-node groups to the switch. It receives no frames.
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

/* The state of IGMP or MLD for one host. */
struct net_membership {
    struct net_host *host;
    enum ip_family family;
    struct timer timer;
    bool has_send_time; /* the timer is set to a send time that the pacing has reserved */
    msec_t sent_at;
    unsigned sent;        /* reports sent, capped at the number that a join needs */
    unsigned version;     /* of the oldest querier heard; 0 for the current protocol */
    msec_t version_until; /* when reports return to IGMPv3 or MLDv2 */
};

struct net_host {
    struct net_stack *stack;
    struct net_host_config config;
    struct timer start; /* armed while the host is queued to start */
    struct net_membership memberships[IP_FAMILIES];

    /* Claiming an IPv4 link-local address, which a host does if it has no other IPv4 address. */
    struct timer claim;
    struct prng candidates;
    struct ip_addr candidate;
    unsigned claim_step; /* probes and announcements sent for `candidate` */
    unsigned claim_conflicts;

    msec_t next_defense_at[IP_FAMILIES]; /* until then, a conflict is not logged or defended */
    counter_t ipv4_host_part;            /* of 169.254/16; 0 until claimed */
    counter_t ipv6_interface_id;         /* of fe80::/64 */
    struct {
        NET_HOST_COUNTERS(COUNTER_FIELD)
    } counters;
};

/* Initializes a host, and queues its start behind those of earlier hosts. */
void net_host_init(struct net_host *host, struct net_stack *stack,
                   const struct net_host_config *config, msec_t now);
void net_host_free(struct net_host *host);

/* Queues the host's start again, after an outage of its link. The counters keep their values. */
void net_host_restart(struct net_host *host, msec_t now);

/*
 * Call when a client is waiting for this link. Starts the host at once if it is still queued.
 * Otherwise reports its groups again, in case the switch missed or forgot them, unless the last
 * report is less than 3 s old.
 */
void net_host_expedite(struct net_host *host, msec_t now);

static inline bool net_host_has_started(const struct net_host *host)
{
    return !timer_armed(&host->start);
}

/* Handles an ARP, IGMP or ICMPv6 frame from the link. The caller has verified the checksum. */
void net_host_receive(struct net_host *host, const struct net_frame *frame, msec_t now);

/* Gets the host's own link-local address. Returns false for IPv4 if none has been claimed. */
bool net_host_link_local(const struct net_host *host, enum ip_family family, struct ip_addr *addr);

/*
 * Gets the source address for multicast: the link-local address, or else the first configured one.
 * While the host is still probing for an IPv4 address, returns false and sets `addr` to 0.0.0.0.
 */
bool net_host_source(const struct net_host *host, enum ip_family family, struct ip_addr *addr);

/* Whether the host answers ARP or ND for `addr`. */
bool net_host_owns(const struct net_host *host, const struct ip_addr *addr);

/* Gets the host's address in the subnet of `peer`. Returns false if the host has none there. */
bool net_host_source_near(const struct net_host *host, const struct ip_addr *peer,
                          struct ip_addr *addr);

/*
 * Sends a message to the mDNS group. The message must fit the link's MTU, and net_host_source()
 * must succeed for the family.
 */
void net_host_send_mdns(struct net_host *host, enum ip_family family, const uint8_t *message,
                        size_t len);

/*
 * Like net_host_send_mdns(), but by unicast to `peer`, whose query came from `mac` and was sent to
 * the address `asked`. The reply's source is `asked`. If `asked` is a multicast group, the source
 * comes from net_host_source_near(), or failing that from net_host_source().
 */
void net_host_reply_mdns(struct net_host *host, const struct ip_endpoint *peer,
                         const struct net_mac *mac, const struct ip_addr *asked,
                         const uint8_t *message, size_t len);
