/*
 * "At most N events in any one second."
 *
 * A token bucket cannot promise that: a full bucket plus a second of refill is 2N. This keeps the
 * times of the last N events instead.
 */
#pragma once

#include "base/timer.h"

/* Longer than a second, so that jitter between here and the wire cannot break the promise. */
#define RATE_WINDOW 1050

struct rate_limit {
    msec_t *free_at; /* a ring, oldest first: when each of the N slots may be used again */
    unsigned limit;
    unsigned oldest;
};

bool rate_init(struct rate_limit *rate, unsigned limit);
/* The latest events still count. False, with nothing changed, without memory. */
bool rate_resize(struct rate_limit *rate, unsigned limit);
void rate_free(struct rate_limit *rate);

/* How many events may happen now. */
unsigned rate_available(const struct rate_limit *rate, msec_t now);

/* When rate_available() next grows, or `now` if the whole allowance is there. */
msec_t rate_next_refill(const struct rate_limit *rate, msec_t now);

/* Records one event; rate_available() must be positive. */
void rate_spend(struct rate_limit *rate, msec_t now);
