/*
 * What a node learns by listening to one link: whether any device speaks mDNS there, the link's
 * IPv6 prefixes, and whether other nodes are on the same link. Only the control thread uses this.
 *
 * To detect a shared link, each node proposes a 64-bit identifier for the link in a beacon. All
 * nodes on the link adopt the lowest identifier that they hear and publish it with their zones, and
 * only the node that proposed it keeps sending beacons. A beacon is an mDNS goodbye, so no cache
 * keeps it; docs/formats.md has the format. The identifier is unrelated to the link id, which is
 * local to one node.
 */
#pragma once

#include "base/timer.h"
#include "net/frame.h"

#define LINK_STATE_PREFIXES_MAX 4
#define LINK_STATE_PREFIX_LEN   8 /* bytes; only a /64 is learned */
#define LINK_STATE_BEACON_LEN   67

/* What is known of a link at one moment. The struct has no padding, so memcmp() can compare it. */
struct link_state_summary {
    uint64_t link_identifier; /* the identifier that the nodes on the link share */
    uint32_t has_devices;     /* 0 or 1 */
    uint32_t prefix_count;
    uint8_t prefixes[LINK_STATE_PREFIXES_MAX][LINK_STATE_PREFIX_LEN];
};

struct link_state {
    uint64_t own_identifier;    /* the identifier that this node proposes */
    uint64_t lowest_identifier; /* the lowest heard from another node, valid until `lowest_until` */
    msec_t lowest_until;
    msec_t next_beacon_at;
    msec_t last_beacon_at;
    unsigned beacons;   /* sent since the link came up, capped; sets the next interval */
    msec_t answered_at; /* when a device last sent an answer, or MSEC_NEVER */
    struct {
        uint8_t bytes[LINK_STATE_PREFIX_LEN];
        msec_t until; /* when the prefix expires and its slot becomes free */
    } prefixes[LINK_STATE_PREFIXES_MAX];
};

/*
 * `own_identifier` must not be 0. The devices and prefixes in `known`, from an earlier run, count
 * as just heard.
 */
void link_state_init(struct link_state *state, uint64_t own_identifier,
                     const struct link_state_summary *known, msec_t now);

/* Call when the link comes up. Restarts the beacons, since the link may lead somewhere new. */
void link_state_restart(struct link_state *state, msec_t now);

/* Handles a message to the mDNS group. Returns true for a beacon, which needs no more handling. */
bool link_state_hear_mdns(struct link_state *state, const uint8_t *message, size_t len, msec_t now);

/*
 * Learns the on-link prefixes of a router advertisement (RFC 4861 6.1.2 and 4.6.2). Returns the
 * number of prefixes that were ignored because the link already has LINK_STATE_PREFIXES_MAX.
 */
unsigned link_state_hear_router(struct link_state *state, const struct net_frame *frame,
                                msec_t now);

/* If a beacon is due, writes it to `message`, schedules the next and returns true. */
bool link_state_write_beacon(struct link_state *state, uint8_t message[LINK_STATE_BEACON_LEN],
                             msec_t now);

/* Returns what is known at `now`. The link has devices if one answered within the last `quiet`. */
struct link_state_summary link_state_summary(const struct link_state *state, msec_t quiet,
                                             msec_t now);
