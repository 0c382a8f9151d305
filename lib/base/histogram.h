/* A histogram of durations in milliseconds. One thread writes it, and any thread may read it. */
#pragma once

#include "base/counter.h"
#include "base/timer.h"

/* The inclusive upper bound of each bucket. One more bucket counts all longer durations. */
static const msec_t histogram_bounds[] = {1, 5, 25, 100, 250, 500, 1000, 2500, 5000, 10000};
#define HISTOGRAM_BOUNDS ARRAY_LEN(histogram_bounds)

struct histogram {
    counter_t buckets[HISTOGRAM_BOUNDS + 1];
    counter_t sum; /* of all durations */
};

static inline void histogram_add(struct histogram *histogram, msec_t time)
{
    size_t bucket = 0;
    while (bucket < HISTOGRAM_BOUNDS && time > histogram_bounds[bucket])
        bucket++;
    counter_inc(&histogram->buckets[bucket]);
    counter_add(&histogram->sum, time);
}
