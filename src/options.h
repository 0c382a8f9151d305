/* What the command lines of farlinkd and farlinkctl share. */
#pragma once

#include <getopt.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>

/* The first value for options that have only a long form, so that no letter is taken for one. */
#define OPTION_LONG_ONLY (UCHAR_MAX + 1)

/* The option that getopt_long() has just rejected. In a word like -vv, optind has not moved yet. */
static inline const char *option_at_fault(char **words, const char *letters)
{
    static char letter[] = "-?";
    letter[1] = (char)optopt;
    bool is_known = optopt >= OPTION_LONG_ONLY || (optopt != ':' && strchr(letters, optopt));
    return optopt == 0 || is_known ? words[optind - 1] : letter;
}
