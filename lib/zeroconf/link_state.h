/*
 * What listening tells of one link: whether any device speaks mDNS there, its IPv6 prefixes, and
 * whether other nodes are on it too.
 *
 * For the last, each node has a secret number for each of its links, and sends it there in a
 * beacon. The least that is heard names the link, so all nodes on it publish the same. A beacon is
 * an mDNS goodbye, which no cache keeps. Only the node with the least number repeats it.
 */
#pragma once

#include "base/timer.h"
#include "net/frame.h"

#define LINK_STATE_PREFIXES_MAX 4
#define LINK_STATE_PREFIX_LEN   8 /* bytes; only a /64 is learned */
#define LINK_STATE_BEACON_LEN   67

/* It has no padding, so it compares as memory. */
struct link_state_summary {
    uint64_t link;
    uint32_t has_devices;
    uint32_t prefix_count;
    uint8_t prefixes[LINK_STATE_PREFIXES_MAX][LINK_STATE_PREFIX_LEN];
};

struct link_state {
    uint64_t token;
    uint64_t lowest_identifier; /* counts until the next */
    msec_t lowest_until;
    msec_t next_beacon_at;
    msec_t last_beacon_at;
    unsigned beacons;   /* since the link began */
    msec_t answered_at; /* MSEC_NEVER if no device has */
    struct {
        uint8_t bytes[LINK_STATE_PREFIX_LEN];
        msec_t until;
    } prefixes[LINK_STATE_PREFIXES_MAX];
};

/* `token` is not 0. What is `known` from an earlier run counts as just heard. */
void link_state_init(struct link_state *state, uint64_t token,
                     const struct link_state_summary *known, msec_t now);

/* The link has come up, and may be another than it was. */
void link_state_restart(struct link_state *state, msec_t now);

/* A message to the mDNS group. True if it was a beacon, which is for nobody else. */
bool link_state_hear_mdns(struct link_state *state, const uint8_t *message, size_t len, msec_t now);

/* RFC 4861 6.1.2 and 4.6.2. Returns the number of prefixes that found no place. */
unsigned link_state_hear_router(struct link_state *state, const struct net_frame *frame,
                                msec_t now);

/* False if none is due. */
bool link_state_write_beacon(struct link_state *state, uint8_t message[LINK_STATE_BEACON_LEN],
                             msec_t now);

/* A link has devices until none has answered for `quiet`. */
struct link_state_summary link_state_summary(const struct link_state *state, msec_t quiet,
                                             msec_t now);
