/*
 * Logging. Any thread except a DPDK worker may log.
 *
 * The program installs a sink that writes the lines out; until then, lines are discarded. Control
 * characters and invalid UTF-8 are escaped, so a message never spans more than one line.
 */
#pragma once

#include "base/text.h"

#define LOG_LINE_SIZE 2048 /* before escaping; a longer line is truncated */
#define LOG_TEXT_SIZE TEXT_ESCAPED_SIZE(LOG_LINE_SIZE)

enum log_level { LOG_LEVEL_ERROR, LOG_LEVEL_WARNING, LOG_LEVEL_INFO, LOG_LEVEL_DEBUG };
#define LOG_LEVEL_NAMES "error warning info debug"

const char *log_level_name(enum log_level level);

/*
 * Writes out one line. `text` is the formatted and escaped message. `format` is its printf format,
 * whose address identifies the kind of line for rate limiting.
 */
typedef void log_sink_fn(enum log_level level, const char *format, const char *text);

/* Call before any thread starts. */
void log_set_sink(log_sink_fn *sink);

/* The most verbose level that reaches the sink. The default is LOG_LEVEL_INFO. */
void log_set_level(enum log_level level);
enum log_level log_get_level(void);

/*
 * Makes the calling thread copy the next error that it logs to `text`, for example to return the
 * error to farlinkctl. A call with NULL cancels the request.
 */
void log_copy_error(char text[LOG_TEXT_SIZE]);

void log_line(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_error(...)   log_line(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_line(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...)    log_line(LOG_LEVEL_INFO, __VA_ARGS__)

/* The arguments are evaluated only if the level is LOG_LEVEL_DEBUG. */
#define log_debug(...) \
    (log_get_level() == LOG_LEVEL_DEBUG ? log_line(LOG_LEVEL_DEBUG, __VA_ARGS__) : (void)0)

/* Logs an error and yields false, for `return log_failure(...)`. */
#define log_failure(...) (log_error(__VA_ARGS__), false)
