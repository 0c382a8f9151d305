/* A simulated clock with its timers, which moves only when a test moves it. For one thread. */
#pragma once

#include "base/timer.h"

struct simulation {
    struct timers timers;
    msec_t now;
    msec_t start;
};

extern struct simulation sim;

/* Forgets all timers and sets the clock to its start time. */
void clock_reset(void);

/* Moves the clock forward by `span`, and fires each timer exactly at its deadline. */
void advance(msec_t span);

/* Milliseconds since clock_reset(). */
msec_t elapsed(void);
