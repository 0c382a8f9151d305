/*
 * The links of the trunk ports: turns frames into "a message arrived on link N", and "send this on
 * link N" into frames. They hold the responder, and what it publishes. The control thread owns
 * them; other threads may read only the counters.
 */
#pragma once

#include "dataplane/dataplane.h"
#include "link/enumeration.h"
#include "mdns/querier/reconfirm_all.h"
#include "net/host.h"
#include "net/reassembly.h"
#include "net/silence_detector.h"

#define LINK_COUNTERS(X)                                     \
    X(frames_received) /* mDNS, ARP, ND and group queries */ \
    X(frames_sent)                                           \
    X(send_failed)                                           \
    X(bad_checksums)                                         \
    X(unfinished_checksums)

struct link {
    struct links *owner;
    uint32_t index;
    uint16_t port;
    bool active;    /* it is in the configuration */
    bool ever_used; /* so it may have counted something */
    /* The host's. It says its goodbyes after the configuration has gone. */
    char name[DNS_LABEL_MAX + 1];
    struct ip_prefix addresses[CONFIG_ADDRESSES_MAX];
    struct net_host host;
    struct reassembly reassembly;
    msec_t back_at;     /* from an outage, until it has rejoined its groups; otherwise 0 */
    counter_t heard_at; /* 0 until a frame has come */
    struct {
        LINK_COUNTERS(COUNTER_FIELD)
    } counters;
};

struct links {
    const struct config *config;
    struct dataplane *dataplane;
    struct mdns_engine *mdns;
    struct mdns_reconfirm_all *reconfirm_all;
    struct mdns_responder *responder;
    struct link_monitor *monitor; /* may be NULL */
    struct enumeration enumeration;
    struct net_stack stack;
    struct link *all;                       /* by number */
    struct link services[CONFIG_PORTS_MAX]; /* only `host` is used */
    uint32_t carriers[CONFIG_PORTS_MAX];
    struct silence_detector silence_detectors[CONFIG_PORTS_MAX];
};

/* It has no link yet, and `mdns` and `reconfirm_all` need not be ready. False without memory. */
bool links_init(struct links *links, const struct config *config, struct dataplane *dataplane,
                struct mdns_engine *mdns, struct mdns_reconfirm_all *reconfirm_all,
                struct timers *timers, msec_t now);

/*
 * Starts, changes and stops links until they are those of `config`. False if for want of memory a
 * link has kept its old rate, or lacks part of its browse lists.
 */
bool links_configure(struct links *links, const struct config *config, msec_t now);
void links_free(struct links *links);

/*
 * Withdraws what is published, and runs the timers until the goodbyes have gone, for three seconds
 * at most. The workers must still be running.
 */
void links_say_goodbye(struct links *links);

/*
 * Takes what dataplane_port_carrier() said. Nothing is sent on a port that is down, as all are at
 * first. One that has come up starts its links afresh: a switch has forgotten their memberships,
 * their addresses must be claimed again (RFC 5227 2.1), and their devices may have changed.
 */
void links_set_carrier(struct links *links, size_t port, uint32_t carrier, msec_t now);

/* Someone needs the link, so it starts without waiting its turn. */
void links_hurry(struct links *links, uint32_t link, msec_t now);

struct mdns_io links_io(struct links *links);

/* A frame that a worker found to be for a link. */
void links_receive(struct links *links, uint16_t port, const uint8_t *data, size_t len, msec_t now);
