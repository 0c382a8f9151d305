/*
 * A rate limiter that allows at most N events in any one second. A limiter belongs to one thread.
 *
 * A token bucket cannot promise that: a full bucket plus a second of refill is 2N. This limiter
 * keeps the times of the last N events instead.
 */
#pragma once

#include "base/timer.h"

/*
 * In milliseconds. The window is longer than a second so that the limit also holds on the wire,
 * where packets appear after a varying delay.
 */
#define RATE_WINDOW 1050

struct rate_limit {
    msec_t *free_at; /* a ring, oldest first: when each of the N slots may be used again */
    unsigned limit;
    unsigned oldest; /* the index at which the ring starts */
};

/* Allows `limit` events a second. Returns false if memory ran out. */
bool rate_init(struct rate_limit *rate, unsigned limit);
/*
 * Changes the limit. The most recent events count against the new limit. If memory ran out, returns
 * false and changes nothing.
 */
bool rate_resize(struct rate_limit *rate, unsigned limit);
void rate_free(struct rate_limit *rate);

/* Returns how many events may happen at `now`. */
unsigned rate_available(const struct rate_limit *rate, msec_t now);

/* Returns when rate_available() next grows, or `now` if it is already at the limit. */
msec_t rate_next_refill(const struct rate_limit *rate, msec_t now);

/* Records one event; rate_available() must be positive. */
void rate_spend(struct rate_limit *rate, msec_t now);
