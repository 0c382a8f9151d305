/*
 * The way of a costly query from a worker to the builder thread, and of its reply back. A query is
 * costly if its reply is not cached and needs more work than a worker may do (proxy/work.h).
 *
 * The reply returns with its entry from the builder's reply cache. The worker sends the reply and
 * stores the entry, so that it answers the next such query itself.
 *
 * Only the builder thread may call these functions.
 */
#pragma once

#include "dataplane/dataplane.h"

/* Room for the largest UDP reply, and for an entry of that reply with the links of a group. */
#define BUILT_FRAME_MAX (PROXY_UDP_SIZE_MAX + 128)
#define BUILT_ENTRY_MAX (PROXY_UDP_SIZE_MAX + 3072)

/* A reply on its way to a worker. */
struct built {
    _Alignas(CACHE_LINE) uint8_t entry[BUILT_ENTRY_MAX]; /* from reply_cache_export() */
    uint8_t frame[BUILT_FRAME_MAX];
    struct proxy_request request;
    const struct proxy *proxy; /* what the reply was built from; only compared, never read */
    size_t reply_cap;
    size_t entry_len; /* 0 if the reply cannot be cached */
    size_t frame_len;
    uint16_t port;
};

/* Dequeues up to one burst of costly queries from every worker, and calls `take` for each. */
void costly_take(struct dataplane *dataplane, dataplane_miss_fn *take, void *context);

/*
 * Says whether the workers should turn away a client's costly queries, because the builder holds
 * too many of them. `client` is the ip_client_hash(), of which only 16 bits count.
 */
void costly_refuse(struct dataplane *dataplane, uint64_t client, bool refuse);

/* Returns the next free slot of the ring to `worker`, or NULL if the ring is full. */
struct built *costly_next_slot(struct dataplane *dataplane, uint16_t worker);

/* Passes that slot to the worker, and wakes the worker. */
void costly_send(struct dataplane *dataplane, uint16_t worker);
