/* A command and its arguments, from a line of the stats socket or from a URL. */
#pragma once

#include <jansson.h>

#include "commands.h"

struct request {
    enum command_id command;
    json_t *values; /* strings, by the name of the argument or option */
};

/* These return NULL, or the reply that tells of a fault. request_free() is due in either case. */
json_t *request_parse(struct request *request, const char *line, size_t len); /* line[len] is 0 */

/* The same in steps. */
json_t *request_start(struct request *request, const char *command);
json_t *request_set(struct request *request, const char *key, const char *value);
json_t *request_finish(const struct request *request);

void request_free(struct request *request);

/* NULL if it was not given. */
static inline const char *request_value(const struct request *request, const char *key)
{
    return json_string_value(json_object_get(request->values, key));
}
