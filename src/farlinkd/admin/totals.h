/*
 * Samples of the main counters over the last 15 minutes. The command `history` turns the
 * samples into rates, which the status page draws. For the main thread.
 */
#pragma once

#include "base/timer.h"

#define TOTALS_SAMPLES 451 /* 450 steps of 2 s are 15 minutes */
#define TOTALS_STEP    2   /* seconds between samples */

/* The totals that only grow, and so have a rate. */
#define TOTALS_COUNTED(X)  X(queries) X(misses) X(servfail) X(mdns_in) X(mdns_out)
#define TOTALS_FIELD(name) uint64_t name;

/* The main counters of the whole daemon. */
struct totals {
    TOTALS_COUNTED(TOTALS_FIELD)
    uint64_t records; /* gauge: records in the cache */
};

/* The newest samples. Zeroed memory is an empty ring. */
struct totals_ring {
    uint64_t count; /* samples ever added, including those that were overwritten */
    struct totals_sample {
        msec_t at;
        struct totals totals;
    } ring[TOTALS_SAMPLES];
};

/* Adds a sample, which replaces the oldest if the ring is full. */
static inline void totals_ring_add(struct totals_ring *totals_ring, struct totals totals,
                                   msec_t now)
{
    totals_ring->ring[totals_ring->count++ % TOTALS_SAMPLES] = (struct totals_sample){now, totals};
}
