#include "base/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"

static log_sink_fn *log_sink;
static _Atomic enum log_level max_level = LOG_LEVEL_INFO;
static _Thread_local char *error_copy;

const char *log_level_name(enum log_level level)
{
    static const char *const names[] = {"error", "warning", "info", "debug"};
    return names[level];
}

void log_set_level(enum log_level level)
{
    atomic_store(&max_level, level);
}

enum log_level log_get_level(void)
{
    return atomic_load(&max_level);
}

void log_copy_error(char text[LOG_TEXT_SIZE])
{
    error_copy = text;
}

void log_set_sink(log_sink_fn *sink)
{
    log_sink = sink;
}

void log_line(enum log_level level, const char *format, ...)
{
    if (!log_sink || level > log_get_level())
        return;

    char raw[LOG_LINE_SIZE];
    va_list args;
    va_start(args, format);
    vsnprintf(raw, sizeof(raw), format, args);
    va_end(args);

    char text[LOG_TEXT_SIZE];
    text_escape(text, (const uint8_t *)raw, strlen(raw), "");
    if (error_copy && level == LOG_LEVEL_ERROR) {
        memcpy(error_copy, text, strlen(text) + 1);
        error_copy = NULL;
    }
    log_sink(level, format, text);
}
