/*
 * Timers on a clock that the caller passes in. One thread owns a `struct timers` and every timer in
 * it.
 *
 * A timer is embedded in the object that it serves, and the set is a pairing heap. So arming never
 * allocates or fails, and the number of timers is bounded by the number of those objects.
 */
#pragma once

#include "base/util.h"

/* Milliseconds on a monotonic clock. */
typedef uint64_t msec_t;

#define SECONDS(count) ((msec_t)(count)*1000)
#define MSEC_NEVER     UINT64_MAX

struct timer;
typedef void timer_fn(struct timer *timer, msec_t now);

struct timer {
    timer_fn *fire;
    msec_t deadline; /* MSEC_NEVER while not armed */
    struct timer *child;
    struct timer *next;
    struct timer *prev; /* the previous sibling, or the parent of a first child */
};

/* Zeroed memory is an empty set. */
struct timers {
    struct timer *root;
};

/* Makes a timer that is not armed. The timer is disarmed again before each call of `fire`. */
void timer_init(struct timer *timer, timer_fn *fire);

static inline bool timer_armed(const struct timer *timer)
{
    return timer->deadline != MSEC_NEVER;
}

/* Sets the deadline, whether or not the timer was armed. MSEC_NEVER disarms the timer. */
void timer_arm(struct timers *timers, struct timer *timer, msec_t deadline);

/* Like timer_arm(), but keeps the timer's current deadline if that is earlier. */
void timer_arm_by(struct timers *timers, struct timer *timer, msec_t deadline);

/* Disarms the timer, if it is armed. */
void timer_cancel(struct timers *timers, struct timer *timer);

/* The earliest deadline, or MSEC_NEVER. */
msec_t timers_next(const struct timers *timers);

/*
 * Fires at most `limit` timers that are due, earliest first. A callback may arm or cancel any
 * timer, and may free one that is not armed.
 */
void timers_run(struct timers *timers, msec_t now, size_t limit);
