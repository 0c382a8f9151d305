/* A clock that moves only when a test moves it. */
#pragma once

#include "base/timer.h"

struct simulation {
    struct timers timers;
    msec_t now;
    msec_t start;
};

extern struct simulation sim;

void clock_reset(void);

/* Moves on by `span`, and fires each timer at its very deadline. */
void advance(msec_t span);

/* Milliseconds since clock_reset(). */
msec_t elapsed(void);
