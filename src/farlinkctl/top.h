/* `farlinkctl top`: rates, from the difference between two looks at the counters. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* With a `count` of 0 it goes on until it is interrupted. Logs a failure. */
bool top_run(const char *path, uint64_t count, bool as_json);
