/*
 * One link, and the table of operations that each kind of link provides.
 *
 * link/links.c calls these operations, so that protocol code sees only "a message arrived on link
 * N" and "send this on link N". To add a kind of link, give it a value in `enum link_kind`, write
 * its `struct link_ops`, and list that in links.c. Its messages come in through links_deliver().
 * Outside this folder, the kind must be known to config/links.c, which reads its settings, to
 * config_link_rank(), and to store/node_state_file.c if its links have a stored state.
 *
 * The control thread owns every link. Other threads may read `heard_at`, `ever_used` and the
 * counters, and call net_host_link_local().
 */
#pragma once

#include "config/config.h"
#include "mdns/io.h"
#include "net/host.h"
#include "net/reassembly.h"
#include "net/send_backlog.h"

#define LINK_COUNTERS(X)                                 \
    X(frames_received) /* mDNS, ARP, ND, IGMP and MLD */ \
    X(frames_sent)                                       \
    X(frames_delayed) /* waited in the backlog */        \
    X(send_failed)                                       \
    X(bad_checksums)                                     \
    X(unfinished_checksums)

/* What a link sends. The first two have a rate each, which must also hold after a delay. */
enum link_traffic { TRAFFIC_QUERIER, TRAFFIC_RESPONDER, TRAFFIC_OTHER };
#define LINK_TRAFFIC_KINDS 3

struct link {
    const struct link_ops *ops;
    struct links *owner;
    uint32_t id;
    bool active;        /* the link is in the present configuration */
    counter_t heard_at; /* when the last frame came; 0 if none has */

    /* The rest is for the kinds of link that carry Ethernet frames. */
    bool ever_used; /* `host` has been set up, so the link may have counted something */
    uint16_t port;
    /* Copies of settings, since `host` sends goodbyes after its configuration has been freed. */
    char name[DNS_LABEL_MAX + 1];
    struct ip_prefix addresses[CONFIG_ADDRESSES_MAX];
    struct net_host host;
    struct reassembly reassembly;
    struct send_flow flows[LINK_TRAFFIC_KINDS];
    enum link_traffic sending; /* the kind of the frames that `host` is sending */
    /* When an outage ended, until the link has rejoined its multicast groups; otherwise 0. */
    msec_t outage_ended_at;
    struct {
        LINK_COUNTERS(COUNTER_FIELD)
    } counters;
};

struct link_ops {
    /*
     * Starts the link, or applies new settings if it `was_active`. Returns false if a setting
     * could not be applied because there is no memory.
     */
    bool (*configure)(struct link *link, const struct config_link *settings, bool was_active,
                      msec_t now);
    /* The link has left the configuration, or the daemon is ending. A reload may start it again. */
    void (*stop)(struct link *link);
    /* A client is waiting for the link, so the link must not wait its turn to start. */
    void (*expedite)(struct link *link, msec_t now);
    /* Whether the link's turn to start has come, so that the responder may speak there. */
    bool (*has_started)(const struct link *link);

    /*
     * The next four operations are those of `struct mdns_io`. A kind of link whose `room` always
     * returns 0 may leave the other three NULL.
     */
    size_t (*room)(const struct link *link, enum ip_family family);
    void (*send)(struct link *link, enum link_traffic traffic, enum ip_family family,
                 const uint8_t *message, size_t len);
    void (*reply)(struct link *link, const struct mdns_peer *peer, const uint8_t *message,
                  size_t len);
    bool (*shares_subnet)(const struct link *link, const struct ip_addr *addr);
};

extern const struct link_ops vlan_link_ops;
extern const struct link_ops local_store_link_ops;
