/* The monotonic clock that every thread passes to lib/. Reading it makes no system call. */
#pragma once

#include <time.h>

#include "base/timer.h"

static inline uint64_t clock_usec(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static inline msec_t clock_msec(void)
{
    return clock_usec() / 1000;
}

/* From clock_msec() to milliseconds since 1970. */
static inline int64_t clock_calendar_shift(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000 - (int64_t)clock_msec();
}
