/* Lengths of time, such as 200ms, 1.5s or 2m. */
#pragma once

#include "config/field.h"

struct duration_range {
    msec_t min;
    msec_t max;
    msec_t step;
    const char *text; /* "from ... to ..." */
};

msec_t field_duration(const struct field *field, const struct duration_range *range,
                      msec_t fallback);
