/*
 * The commands that the daemon's stats socket accepts, which farlinkctl and the HTTP API also
 * offer. The tables are constant, so any thread may read them.
 */
#pragma once

#include "base/util.h"

/* Each row is an identifier followed by the fields of a `struct command_syntax`. */
#define FARLINK_COMMANDS(X)                                                                        \
    X(status, "status", "", 0, "", "whether all is well, in a few lines")                          \
    X(stats, "stats", "", 0, "", "every counter, the workers and the ports")                       \
    X(links, "links", "link", 0, "brief", "each link's health, zone and counters")                 \
    X(history, "history", "", 0, "", "the rates of the last 15 minutes")                           \
    X(browse, "browse", "link type", 0, "search limit cached", "the services that the links have") \
    X(cache, "cache", "link", 1, "search limit", "a link's records, and the device behind each")   \
    X(explain, "explain", "name type", 2, "client cached", "what a query gets, and why")           \
    X(subscriptions, "subscriptions", "", 0, "limit", "who has subscribed by DNS Push or LLQ")     \
    X(registrations, "registrations", "host", 0, "search limit remove",                            \
      "the hosts that have registered by SRP")                                                     \
    X(network, "network", "", 0, "format zones search limit",                                      \
      "the nodes, their conflicts, and the DHCP search list")                                      \
    X(delegation, "delegation", "", 0, "format parent",                                            \
      "records for the parent zone, or a resolver")                                                \
    X(flush, "flush", "link", 0, "", "forget what one link, or all, has said")                     \
    X(reload, "reload", "", 0, "", "read the configuration file again")                            \
    X(log_level, "log-level", "level", 0, "", "show or set it: error, warning, info or debug")

#define COMMAND_SWITCHES "brief cached remove zones" /* the options that take no value */

/* The syntax of one command. `arguments` and `options` are word lists, as in base/words.h. */
struct command_syntax {
    const char *name;
    const char *arguments;
    size_t required; /* how many of the arguments, from the first, must be given */
    const char *options;
    const char *summary; /* for farlinkctl --help */
};

#define COMMAND_SYNTAX(id, ...)     {__VA_ARGS__},
#define COMMAND_ID(id, ...)         COMMAND_##id,
#define COMMAND_NAME(id, name, ...) name " "

enum command_id { FARLINK_COMMANDS(COMMAND_ID) COMMAND_COUNT };

static const struct command_syntax command_syntaxes[] = {FARLINK_COMMANDS(COMMAND_SYNTAX)};

/* The names of all commands as a word list, which ends with a space. */
#define COMMAND_NAMES FARLINK_COMMANDS(COMMAND_NAME)
