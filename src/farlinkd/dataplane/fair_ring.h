/*
 * A ring from one thread to one other, in which no link or client can take all the places.
 *
 * Users are told apart by a number, and share the ring by the rule in base/quota.h. Each thread
 * counts only what it has put or taken, so neither needs a lock.
 */
#pragma once

#include <rte_ring.h>

#include "base/counter.h"
#include "base/util.h"

#define FAIR_RING_USERS 4096 /* numbers that are equal modulo this share one allowance */

struct fair_ring {
    struct rte_ring *ring;
    unsigned item_size;
    _Alignas(CACHE_LINE) uint64_t put[FAIR_RING_USERS];
    counter_t taken[FAIR_RING_USERS];
};

/* An item begins with its user's number, as a uint32_t. `places` is a power of two. */
bool fair_ring_init(struct fair_ring *fair, unsigned item_size, unsigned places);
void fair_ring_free(struct fair_ring *fair);

bool fair_ring_put(struct fair_ring *fair, const void *item);
unsigned fair_ring_take(struct fair_ring *fair, void *items, unsigned most);

static inline bool fair_ring_empty(const struct fair_ring *fair)
{
    return rte_ring_empty(fair->ring);
}

/* A ring for one producer and one consumer, on the heap. Release it with free(). */
struct rte_ring *plain_ring_new(unsigned item_size, unsigned places);
