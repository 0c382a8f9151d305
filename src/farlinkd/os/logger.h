/* The daemon's log: standard error, in the journal's form if that is where it leads. */
#pragma once

#include <stdint.h>

void logger_open(void);

/* From now on each kind of line is rate-limited. The start's lines are bounded by the settings. */
void logger_limit(void);

/* Tells of the lines that were held back. Due about once a second. */
void logger_tick(void);

uint64_t logger_lines_dropped(void);
