/*
 * A single-producer, single-consumer ring in which no link or client can take all the slots.
 *
 * The producer alone keeps the quota (base/quota.h). Items leave in the order in which they came,
 * so the ring's length tells the producer whose items have been taken, and no lock is needed.
 */
#pragma once

#include <rte_ring.h>

#include "base/quota.h"

#define FAIR_RING_SLOTS_MAX 4096

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): it keeps the threads' fields apart. */
struct fair_ring {
    struct rte_ring *ring;
    unsigned item_size;

    /* Only the producer uses the remaining fields. */
    _Alignas(CACHE_LINE) size_t put; /* the number of items ever enqueued */
    /* Each item's sender, indexed by `put` modulo the size of this array. */
    uint16_t senders[FAIR_RING_SLOTS_MAX];
    struct quota quota;
};

/* `slots` is a power of two, up to FAIR_RING_SLOTS_MAX. `fair` is zeroed. False without memory. */
bool fair_ring_init(struct fair_ring *fair, unsigned item_size, unsigned slots);
void fair_ring_free(struct fair_ring *fair);

/*
 * For the producer: enqueues a copy of `item`. `sender` is a link id or a client's hash. Returns
 * false if the ring is full or the sender already has its share of the slots.
 */
bool fair_ring_put(struct fair_ring *fair, uint32_t sender, const void *item);

/* For the consumer: dequeues up to `most` items into `items`, and returns their number. */
static inline unsigned fair_ring_take(struct fair_ring *fair, void *items, unsigned most)
{
    return rte_ring_sc_dequeue_burst_elem(fair->ring, items, fair->item_size, most, NULL);
}

static inline bool fair_ring_empty(const struct fair_ring *fair)
{
    return rte_ring_empty(fair->ring);
}

/*
 * Allocates a ring with no quota, for one producer and one consumer. Returns NULL without memory.
 * Release the ring with free().
 */
struct rte_ring *plain_ring_new(unsigned item_size, unsigned slots);
