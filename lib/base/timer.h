/*
 * Timers on a clock that the caller passes in. One thread owns a `struct timers`.
 *
 * A timer lives inside the object it serves, and the set is a pairing heap: arming never
 * allocates or fails, and the set is bounded because those objects are.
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

void timer_init(struct timer *timer, timer_fn *fire);

static inline bool timer_armed(const struct timer *timer)
{
    return timer->deadline != MSEC_NEVER;
}

/* Sets the deadline, whether or not the timer was armed. */
void timer_arm(struct timers *timers, struct timer *timer, msec_t deadline);

/* Like timer_arm, but an earlier deadline stays. */
void timer_arm_by(struct timers *timers, struct timer *timer, msec_t deadline);

void timer_cancel(struct timers *timers, struct timer *timer);

/* The earliest deadline, or MSEC_NEVER. */
msec_t timers_next(const struct timers *timers);

/* Fires at most `limit` due timers, earliest first. A callback may arm, cancel or free any. */
void timers_run(struct timers *timers, msec_t now, size_t limit);
