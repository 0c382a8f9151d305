/*
 * Parses a command and its arguments, from a line of the stats socket or from a URL. The module
 * keeps no state, so any thread may call it.
 *
 * Each function that builds a request returns NULL on success, or else an error reply that the
 * caller owns. Call request_free() in either case.
 */
#pragma once

#include <jansson.h>

#include "commands.h"

struct request {
    enum command_id command;
    json_t *values; /* an object of strings, keyed by the name of the argument or option */
};

/* Parses a line such as: browse bldg-1 --search "Room 2". line[len] must be 0. */
json_t *request_parse(struct request *request, const char *line, size_t len);

/*
 * These three functions build a request in steps, as for a URL: name the command, set each argument
 * or option by name, and check that no required argument is missing.
 */
json_t *request_start(struct request *request, const char *command);
json_t *request_set(struct request *request, const char *key, const char *value);
json_t *request_finish(const struct request *request);

void request_free(struct request *request);

/* Returns the value of an argument or option, or NULL if it was not given. */
static inline const char *request_value(const struct request *request, const char *key)
{
    return json_string_value(json_object_get(request->values, key));
}
