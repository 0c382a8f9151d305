/*
 * The monotonic clock whose time the daemon passes to lib/. Any thread may read the clock, and
 * reading it makes no system call.
 */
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

/* Returns the offset to add to a time from clock_msec() to get milliseconds since 1970. */
static inline int64_t clock_epoch_offset(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000 - (int64_t)clock_msec();
}
