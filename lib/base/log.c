#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"

#define LINE_MAX_LEN 2048

static log_sink_fn *log_sink;

void log_set_sink(log_sink_fn *sink)
{
    log_sink = sink;
}

void log_line(enum log_level level, const char *format, ...)
{
    static const char *const names[] = {"error", "warning", "info"};
    if (!log_sink)
        return;

    char raw[LINE_MAX_LEN];
    va_list args;
    va_start(args, format);
    vsnprintf(raw, sizeof(raw), format, args);
    va_end(args);

    char text[TEXT_ESCAPED_SIZE(LINE_MAX_LEN)];
    text_escape(text, (const uint8_t *)raw, strlen(raw), "");
    log_sink(names[level], text);
}
