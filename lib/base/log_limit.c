#include "base/log_limit.h"

/* Returns the slot that tracks `format`, or else the first free slot, or else the last slot. */
static struct log_kind *kind_of(struct log_limit *limit, const char *format)
{
    struct log_kind *last = &limit->kinds[LOG_LIMIT_KINDS - 1];
    struct log_kind *slot = last;
    for (struct log_kind *kind = limit->kinds; kind <= last; kind++) {
        if (kind->format == format)
            return kind;
        if (!kind->format && slot == last)
            slot = kind;
    }
    return slot;
}

bool log_limit_admits(struct log_limit *limit, enum log_level level, const char *format,
                      const char *text, msec_t now)
{
    struct log_kind *kind = kind_of(limit, format);
    if (!kind->format)
        *kind = (struct log_kind){.format = format, .until = now + LOG_LIMIT_PERIOD};
    if (kind->lines++ == LOG_LIMIT_LINES) {
        size_t len = strnlen(text, sizeof(kind->sample) - 1);
        while (len > 0 && (text[len] & 0xc0) == 0x80) /* do not cut a UTF-8 character */
            len--;
        memcpy(kind->sample, text, len);
        kind->level = level;
    }
    return kind->lines <= LOG_LIMIT_LINES;
}

bool log_limit_next_suppressed(struct log_limit *limit, msec_t now, struct log_kind *kind)
{
    for (size_t i = 0; i < LOG_LIMIT_KINDS; i++) {
        if (!limit->kinds[i].format || now < limit->kinds[i].until)
            continue;
        *kind = limit->kinds[i];
        limit->kinds[i].format = NULL;
        if (kind->lines > LOG_LIMIT_LINES)
            return true;
    }
    return false;
}
