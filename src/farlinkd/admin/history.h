/* The main counters over the last minutes, for the status page. */
#pragma once

#include "base/timer.h"

#define TOTALS_SAMPLES 451
#define HISTORY_STEP   2 /* seconds */

#define TOTALS_COUNTED(X)  X(queries) X(misses) X(servfail) X(mdns_in) X(mdns_out)
#define TOTALS_FIELD(name) uint64_t name;

struct totals {
    TOTALS_COUNTED(TOTALS_FIELD)
    uint64_t records;
};

/* Zeroed memory is an empty one. */
struct totals_ring {
    uint64_t count; /* of all samples so far */
    struct totals_sample {
        msec_t at;
        struct totals totals;
    } ring[TOTALS_SAMPLES];
};

static inline void history_add(struct totals_ring *history, struct totals totals, msec_t now)
{
    history->ring[history->count++ % TOTALS_SAMPLES] = (struct totals_sample){now, totals};
}
