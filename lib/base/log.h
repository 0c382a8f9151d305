/*
 * Log lines, from any thread but a worker. The program chooses where they go; until it does, they
 * go nowhere. Control characters and invalid UTF-8 are escaped, so a line is always one line.
 */
#pragma once

#include "base/text.h"

#define LOG_LINE_SIZE 2048 /* before escaping; the rest is cut off */
#define LOG_TEXT_SIZE TEXT_ESCAPED_SIZE(LOG_LINE_SIZE)

enum log_level { LOG_LEVEL_ERROR, LOG_LEVEL_WARNING, LOG_LEVEL_INFO, LOG_LEVEL_DEBUG };
#define LOG_LEVEL_NAMES "error warning info debug"

const char *log_level_name(enum log_level level);

/* `format` tells the kinds of line apart. */
typedef void log_sink_fn(enum log_level level, const char *format, const char *text);

/* Call before any thread starts. */
void log_set_sink(log_sink_fn *sink);

/* The last level that is passed on; at first, LOG_LEVEL_INFO. */
void log_set_level(enum log_level level);
enum log_level log_get_level(void);

/* Until it is called with NULL, the first error of this thread is also written to `text`. */
void log_copy_error(char text[LOG_TEXT_SIZE]);

void log_line(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_error(...)   log_line(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_line(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...)    log_line(LOG_LEVEL_INFO, __VA_ARGS__)

/* Its arguments are not worked out unless the line is wanted. */
#define log_debug(...) \
    (log_get_level() == LOG_LEVEL_DEBUG ? log_line(LOG_LEVEL_DEBUG, __VA_ARGS__) : (void)0)

/* Logs an error and yields false, for `return log_failure(...)`. */
#define log_failure(...) (log_error(__VA_ARGS__), false)
