/* Replies from the daemon's stats socket. Failures are logged. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* NULL if there is no answer, or the answer is an error. */
json_t *stats_client_request(const char *path, const char *command);

/* To standard output. `layout` is jansson's flags. */
void reply_print(const json_t *reply, size_t layout);
bool reply_flush(void);
