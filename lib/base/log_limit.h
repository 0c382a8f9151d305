/* Keeps one kind of log line from drowning the others. The caller does the locking. */
#pragma once

#include "base/log.h"
#include "base/timer.h"

#define LOG_LIMIT_LINES  20 /* of one kind, in one period */
#define LOG_LIMIT_PERIOD SECONDS(10)
#define LOG_LIMIT_KINDS  64 /* at a time; any further ones share the last place */
#define LOG_SAMPLE_SIZE  200

struct log_kind {
    const char *format; /* NULL if the place is free */
    msec_t until;
    uint64_t lines;
    enum log_level level;
    char sample[LOG_SAMPLE_SIZE]; /* of the first line that was held back */
};

/* Zeroed memory has seen no line. */
struct log_limit {
    struct log_kind kinds[LOG_LIMIT_KINDS];
};

bool log_limit_admits(struct log_limit *limit, enum log_level level, const char *format,
                      const char *text, msec_t now);

/* Ends the periods that are over. True, with a copy, for each kind that lost lines in its period.
 */
bool log_limit_next_suppressed(struct log_limit *limit, msec_t now, struct log_kind *kind);
