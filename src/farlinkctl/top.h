/*
 * `farlinkctl top`: samples the daemon's counters once a second, and shows their rates. Main thread
 * only.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/*
 * Shows `count` screens, or runs until it is interrupted if `count` is 0. `path` is the stats
 * socket. On failure, logs the cause and returns false.
 */
bool top_run(const char *path, uint64_t count, bool as_json);
