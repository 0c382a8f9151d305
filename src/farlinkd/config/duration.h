/* Reads durations such as 200ms, 1.5s or 2m. The rules of field.h apply, also for threads. */
#pragma once

#include "config/field.h"

/* The values that a setting accepts. */
struct duration_range {
    msec_t min;
    msec_t max;
    msec_t step;      /* 1 for whole milliseconds, or SECONDS(1) for whole seconds */
    const char *text; /* the range in words for a message, such as "from 1s to 24h" */
};

/* Reads a duration within `range`, in milliseconds. Only 0 may be written without a unit. */
msec_t field_duration(const struct field *field, const struct duration_range *range,
                      msec_t fallback);
