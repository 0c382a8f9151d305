#include "support/clock.h"

struct simulation sim;

void clock_reset(void)
{
    /* Past 32 bits, as after 50 days of uptime. */
    msec_t start = (msec_t)1 << 32;
    sim = (struct simulation){.now = start, .start = start};
}

void advance(msec_t span)
{
    msec_t end = sim.now + span;
    for (msec_t next = 0; (next = timers_next(&sim.timers)) <= end;) {
        sim.now = MAX(sim.now, next);
        timers_run(&sim.timers, sim.now, SIZE_MAX);
    }
    sim.now = end;
}

msec_t elapsed(void)
{
    return sim.now - sim.start;
}
