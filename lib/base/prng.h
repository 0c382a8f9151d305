/*
 * Repeatable random numbers (SplitMix64) for protocol delays and tests, not for secrets. A
 * generator belongs to one thread.
 */
#pragma once

#include <stdint.h>

struct prng {
    uint64_t state; /* any value is a good seed */
};

static inline uint64_t prng_next(struct prng *prng)
{
    prng->state += 0x9e3779b97f4a7c15U;
    uint64_t value = prng->state;
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9U;
    value = (value ^ value >> 27) * 0x94d049bb133111ebU;
    return value ^ value >> 31;
}

/* Returns a number from 0 to `bound` - 1, or 0 if `bound` is 0. */
static inline uint32_t prng_below(struct prng *prng, uint32_t bound)
{
    return (uint32_t)((prng_next(prng) >> 32) * bound >> 32);
}
