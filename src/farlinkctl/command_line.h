/*
 * The parsed command line of farlinkctl, and its conversion into the options of `watch` and
 * `register`. Main thread only.
 */
#pragma once

#include "farlinkctl/register.h"
#include "options.h"
#include "release.h"

enum {
    OPTION_JSON = OPTION_LONG_ONLY,
    OPTION_SERVER,
    OPTION_CA,
    OPTION_NAME,
    OPTION_PIN,
    OPTION_CLEARTEXT,
    OPTION_COUNT,
    OPTION_BRIEF,
    OPTION_CACHED,
    OPTION_CLIENT,
    OPTION_FORMAT,
    OPTION_LIMIT,
    OPTION_PARENT,
    OPTION_SEARCH,
    OPTION_REMOVE,
    OPTION_ZONES,
    OPTION_KEY,
    OPTION_ZONE,
    OPTION_SERVICE,
    OPTION_PORT,
    OPTION_TXT,
    OPTION_SUBTYPE,
    OPTION_LEASE,
    OPTION_KEY_LEASE,
    OPTIONS_END
};

struct command_line {
    /* Indexed by option code. NULL if the option is absent, and "" if it takes no value. */
    const char *values[OPTIONS_END];
    struct string_list txt;
    struct string_list subtypes;
    char *const *arguments; /* after the command */
    size_t count;           /* of `arguments` */
};

/* Logs `problem` followed by `word`, and returns EXIT_USAGE. */
static inline int usage_error(const char *problem, const char *word)
{
    log_error("%s%s; see farlinkctl --help", problem, word);
    return EXIT_USAGE;
}

/*
 * Both functions check the arguments, run the command, and return the exit status. `lines` is the
 * value of --count, or 0 for no limit.
 */
int command_line_run_watch(const struct command_line *line, uint64_t lines);
int command_line_run_register(const struct command_line *line);
