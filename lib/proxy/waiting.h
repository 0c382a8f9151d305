/*
 * Standard queries that wait for a link (RFC 8766 5.6): until the first answer, or six seconds.
 *
 * The cache's writer owns this; other threads may read only the counters. Places are bounded in
 * total and per link, and shared among links and clients by the rule in base/share.h.
 */
#pragma once

#include "mdns/engine.h"
#include "proxy/answer.h"

#define WAIT_TIMEOUT SECONDS(6)

#define WAIT_PLACES          65536
#define WAIT_PLACES_PER_LINK 2048

#define WAIT_COUNTERS(X)                   \
    X(waiting) /* now */                   \
    X(answered)                            \
    X(timed_out)                           \
    X(turned_away) /* no place was free */ \
    X(never_asked) /* the rate limit or a dead port held the question back */

struct wait_counters {
    WAIT_COUNTERS(COUNTER_FIELD)
};

struct waiting_room;

/* Lives in the transport's own record of the query. */
struct wait {
    /* Called once. The transport calls proxy_answer() with `how`, and may free the wait. */
    void (*done)(struct wait *wait, enum proxy_if_unknown how, msec_t now);

    struct waiting_room *room;
    struct cds_list_head in_room;
    struct mdns_asker asker;
    struct timer timeout;
    uint32_t link;
    uint32_t client_slot;
    uint32_t client_link_slot;
};

struct waiting_room *waiting_room_new(struct timers *timers, struct mdns_engine *mdns,
                                      uint32_t link_count);

/* Ends every wait with PROXY_FAIL. */
void waiting_room_free(struct waiting_room *room, msec_t now);

const struct wait_counters *waiting_room_counters(const struct waiting_room *room, uint32_t link);

/* `wait->done` is set, and may be called before this returns. */
void wait_start(struct waiting_room *room, struct wait *wait, const struct proxy_miss *miss,
                const struct ip_addr *client, msec_t now);
