/*
 * Rate-limits log lines, so that a flood of one kind does not hide the others. Lines are of one
 * kind if they have the same format string. Any thread may call, but the caller does the locking.
 */
#pragma once

#include "base/log.h"
#include "base/timer.h"

#define LOG_LIMIT_LINES  20 /* of one kind, in one period */
#define LOG_LIMIT_PERIOD SECONDS(10)
#define LOG_LIMIT_KINDS  64 /* tracked at a time; further kinds share the last slot */
#define LOG_SAMPLE_SIZE  200

struct log_kind {
    const char *format; /* NULL if the slot is free */
    msec_t until;       /* the end of the period */
    uint64_t lines;     /* in this period, admitted or suppressed */
    enum log_level level;
    char sample[LOG_SAMPLE_SIZE]; /* the start of the first suppressed line */
};

/* Zeroed memory is a limiter that has seen no line. */
struct log_limit {
    struct log_kind kinds[LOG_LIMIT_KINDS];
};

/* Counts a line. Returns true if the line should be written, and false if it is suppressed. */
bool log_limit_admits(struct log_limit *limit, enum log_level level, const char *format,
                      const char *text, msec_t now);

/*
 * Frees the slots whose period is over. On finding one that suppressed lines, copies it to `kind`
 * and returns true. Call repeatedly until the result is false.
 */
bool log_limit_next_suppressed(struct log_limit *limit, msec_t now, struct log_kind *kind);
