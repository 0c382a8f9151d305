/*
 * All links of the daemon, by id. This module starts and stops links to match the configuration,
 * passes mDNS messages between the links and the querier and responder, and owns the responder.
 *
 * The control thread owns the links. link/link.h says what other threads may read.
 */
#pragma once

#include "dataplane/dataplane.h"
#include "link/enumeration.h"
#include "link/link.h"
#include "mdns/querier/reconfirm_all.h"
#include "net/silence_detector.h"

/* Callbacks for a module other than mDNS that follows the links, such as the link monitor. */
struct link_listener {
    /* A message to the mDNS group. Returns true to keep it from the cache and the responder. */
    bool (*hear_mdns)(void *context, uint32_t link, const uint8_t *message, size_t len, msec_t now);
    void (*hear_router)(void *context, uint32_t link, const struct net_frame *frame, msec_t now);
    /* The link has come up, for the first time or again. */
    void (*started)(void *context, uint32_t link, msec_t now);
    void *context;
};

struct links {
    const struct config *config;
    struct dataplane *dataplane;
    struct mdns_engine *mdns;
    struct mdns_reconfirm_all *reconfirm_all;
    struct mdns_responder *responder;
    const struct link_listener *listener; /* may be NULL */
    struct mdns_publisher enumeration;    /* of the browse lists */
    struct net_stack stack;
    struct link_table all;

    /* The remaining fields are indexed by port, and belong to link/vlan.c. */
    struct link services[CONFIG_PORTS_MAX]; /* only `host` is used, for the service addresses */
    uint32_t carriers[CONFIG_PORTS_MAX];
    struct silence_detector silence_detectors[CONFIG_PORTS_MAX];
};

static inline struct link *links_at(const struct links *links, uint32_t link)
{
    return LINK_ITEM(&links->all, struct link, link);
}

/*
 * No link is active until links_configure(), and `mdns` and `reconfirm_all` need not be ready
 * before then. Returns false if there is no memory. The caller must call links_free() in either
 * case.
 */
bool links_init(struct links *links, const struct config *config, struct link_tables *tables,
                struct dataplane *dataplane, struct mdns_engine *mdns,
                struct mdns_reconfirm_all *reconfirm_all, struct timers *timers, msec_t now);

/*
 * Starts, changes and stops links until they are those of `config`. The per-link tables must have
 * grown to its ids. Returns false if memory ran out, so that a link has kept its old rate or lacks
 * part of its browse lists.
 */
bool links_configure(struct links *links, const struct config *config, msec_t now);
void links_free(struct links *links);

/*
 * Withdraws the browse lists, and runs the timers until all goodbyes have gone, for three seconds
 * at most. Then waits for the backlog of frames, for SEND_BACKLOG_WAIT at most. The workers must
 * still be running.
 */
void links_say_goodbye(struct links *links);

/* A client is waiting for the link, so the link starts without waiting its turn. */
void links_expedite(struct links *links, uint32_t link, msec_t now);

/* Returns the callbacks through which the querier sends on the links. */
struct mdns_io links_io(struct links *links);

/*
 * Each kind of link calls this with every mDNS message that it receives. `peer->destination` is the
 * mDNS group, or one of our own addresses on the link.
 */
void links_deliver(struct link *link, const struct mdns_peer *peer, const uint8_t *message,
                   size_t len, msec_t now);
