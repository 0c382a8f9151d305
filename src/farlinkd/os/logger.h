/*
 * Writes the daemon's log to standard error, with priority prefixes if standard error goes to the
 * systemd journal. After logger_open(), any thread except a worker may call.
 */
#pragma once

#include <stdint.h>

/* Installs the sink for base/log.h. Call before any thread starts. */
void logger_open(void);

/*
 * Turns on the rate limit for each kind of line. Start-up needs no limit, because the configuration
 * bounds the number of its lines.
 */
void logger_limit(void);

/* Logs how many lines of each kind the rate limit suppressed. Call about once a second. */
void logger_tick(void);

/* Returns how many lines the rate limit has suppressed in all. */
uint64_t logger_lines_dropped(void);
