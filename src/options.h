/* Helpers for getopt_long() that farlinkd and farlinkctl share. Only the main thread calls them. */
#pragma once

#include <getopt.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>

/* The first code for options that have only a long form. It is above the code of every letter. */
#define OPTION_LONG_ONLY (UCHAR_MAX + 1)

/*
 * Returns the option that getopt_long() has just rejected, for an error message. An unknown letter
 * is returned alone, as "-v", because inside a word such as -vv optind still points at that word.
 */
static inline const char *option_rejected(char **words, const char *letters)
{
    static char letter[] = "-?";
    letter[1] = (char)optopt;
    bool is_known = optopt >= OPTION_LONG_ONLY || (optopt != ':' && strchr(letters, optopt));
    return optopt == 0 || is_known ? words[optind - 1] : letter;
}
