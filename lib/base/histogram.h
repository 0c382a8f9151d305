/* Times in milliseconds, by size. One thread writes, and any reads. */
#pragma once

#include "base/counter.h"
#include "base/timer.h"

/* The longest time in each bucket but the last. */
static const msec_t histogram_bounds[] = {1, 5, 25, 100, 250, 500, 1000, 2500, 5000, 10000};
#define HISTOGRAM_BOUNDS ARRAY_LEN(histogram_bounds)

struct histogram {
    counter_t buckets[HISTOGRAM_BOUNDS + 1];
    counter_t sum;
};

static inline void histogram_add(struct histogram *histogram, msec_t time)
{
    size_t bucket = 0;
    while (bucket < HISTOGRAM_BOUNDS && time > histogram_bounds[bucket])
        bucket++;
    counter_inc(&histogram->buckets[bucket]);
    counter_add(&histogram->sum, time);
}
