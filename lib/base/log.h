/*
 * Log lines, from any thread but a worker. The program chooses where they go; until it does, they
 * go nowhere. Control characters and invalid UTF-8 are escaped, so a line is always one line.
 */
#pragma once

#include "base/text.h"

#define LOG_LINE_SIZE 2048 /* before escaping; the rest is cut off */
#define LOG_TEXT_SIZE TEXT_ESCAPED_SIZE(LOG_LINE_SIZE)

enum log_level { LOG_LEVEL_ERROR, LOG_LEVEL_WARNING, LOG_LEVEL_INFO };

typedef void log_sink_fn(const char *level, const char *text);

/* Call before any thread starts. */
void log_set_sink(log_sink_fn *sink);

/* Until it is called with NULL, the first error of this thread is also written to `text`. */
void log_copy_error(char text[LOG_TEXT_SIZE]);

void log_line(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_error(...)   log_line(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_line(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...)    log_line(LOG_LEVEL_INFO, __VA_ARGS__)

/* Logs an error and yields false, for `return log_failure(...)`. */
#define log_failure(...) (log_error(__VA_ARGS__), false)
