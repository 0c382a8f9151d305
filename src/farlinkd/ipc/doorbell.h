/*
 * The doorbell wakes a thread that sleeps on `fd`. Ringing costs a system call only if that thread
 * is asleep.
 *
 * The sleeper arms the bell, looks for work once more, and sleeps only if it found none. Any thread
 * may ring, after it has published the work.
 */
#pragma once

#include <stdatomic.h>

#include "base/util.h"

struct doorbell {
    _Alignas(CACHE_LINE) atomic_bool armed;
    int fd;
};

/* The bell starts armed. Logs a failure. */
bool doorbell_open(struct doorbell *bell);

/* May be called on a zeroed bell that was never opened. */
void doorbell_close(struct doorbell *bell);

/* Makes `fd` readable, if the bell is armed. */
void doorbell_ring(struct doorbell *bell);

/* For the sleeper, before its last look for work. */
void doorbell_arm(struct doorbell *bell);

/* For the sleeper, once it is awake. `rang` says whether it saw `fd` readable. */
void doorbell_disarm(struct doorbell *bell, bool rang);
