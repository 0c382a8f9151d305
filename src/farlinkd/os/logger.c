#include "os/logger.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/log_limit.h"
#include "os/clock.h"

static struct {
    pthread_mutex_t lock;
    bool to_journal;
    bool limited;
    uint64_t dropped;
    struct log_limit limit;
} logger = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void write_line(enum log_level level, const char *text)
{
    static const char *const priorities[] = {SD_ERR, SD_WARNING, SD_INFO, SD_DEBUG};
    if (logger.to_journal)
        fprintf(stderr, "%s%s\n", priorities[level], text);
    else
        fprintf(stderr, "farlinkd: %s: %s\n", log_level_name(level), text);
}

static void on_log_line(enum log_level level, const char *format, const char *text)
{
    pthread_mutex_lock(&logger.lock);
    bool admitted =
        !logger.limited || log_limit_admits(&logger.limit, level, format, text, clock_msec());
    logger.dropped += !admitted;
    pthread_mutex_unlock(&logger.lock);
    if (admitted)
        write_line(level, text);
}

/*
 * JOURNAL_STREAM is inherited even if standard error was redirected, so its device and inode must
 * match those of standard error (systemd.exec(5)).
 */
static bool stderr_is_journal(void)
{
    const char *named = getenv("JOURNAL_STREAM");
    char own[sizeof("18446744073709551615:18446744073709551615")];
    struct stat status;
    if (!named || fstat(STDERR_FILENO, &status) != 0)
        return false;
    snprintf(own, sizeof(own), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(named, own) == 0;
}

void logger_open(void)
{
    logger.to_journal = stderr_is_journal();
    log_set_sink(on_log_line);
}

void logger_limit(void)
{
    pthread_mutex_lock(&logger.lock);
    logger.limited = true;
    pthread_mutex_unlock(&logger.lock);
}

void logger_tick(void)
{
    for (struct log_kind kind;;) {
        pthread_mutex_lock(&logger.lock);
        bool has_suppressed = log_limit_next_suppressed(&logger.limit, clock_msec(), &kind);
        pthread_mutex_unlock(&logger.lock);
        if (!has_suppressed)
            return;
        char text[2 * LOG_SAMPLE_SIZE];
        snprintf(text, sizeof(text), "left out %" PRIu64 " lines like this: %s",
                 kind.lines - LOG_LIMIT_LINES, kind.sample);
        write_line(kind.level, text);
    }
}

uint64_t logger_lines_dropped(void)
{
    pthread_mutex_lock(&logger.lock);
    uint64_t dropped = logger.dropped;
    pthread_mutex_unlock(&logger.lock);
    return dropped;
}
