/*
 * Wakes a thread that sleeps on `fd`. Ringing costs a system call only if that thread is asleep.
 *
 * The sleeper arms the bell, looks for work once more, and sleeps only if it found none. Any
 * thread may ring, after it has published the work.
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

/* Harmless on zeroed memory. */
void doorbell_close(struct doorbell *bell);

void doorbell_ring(struct doorbell *bell);
void doorbell_arm(struct doorbell *bell);

/* The sleeper is awake; `rang` if it saw `fd` readable. */
void doorbell_disarm(struct doorbell *bell, bool rang);
