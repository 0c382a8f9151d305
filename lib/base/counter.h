/*
 * Counters and gauges that one thread writes and any thread reads.
 *
 * With a single writer an update needs no locked instruction. A module lists its counters once, as
 * an X-macro. COUNTER_FIELD turns that list into struct fields, and the stats socket turns the same
 * list into JSON.
 */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

typedef _Atomic uint64_t counter_t;

#define COUNTER_FIELD(name) counter_t name;

static inline uint64_t counter_get(const counter_t *counter)
{
    return atomic_load_explicit(counter, memory_order_relaxed);
}

static inline void counter_set(counter_t *counter, uint64_t value)
{
    atomic_store_explicit(counter, value, memory_order_relaxed);
}

static inline void counter_add(counter_t *counter, uint64_t amount)
{
    counter_set(counter, counter_get(counter) + amount);
}

static inline void counter_sub(counter_t *counter, uint64_t amount)
{
    counter_set(counter, counter_get(counter) - amount);
}

static inline void counter_inc(counter_t *counter)
{
    counter_add(counter, 1);
}
