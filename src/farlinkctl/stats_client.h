/*
 * Sends a command to the daemon's stats socket, and prints JSON replies. Failures are logged. Main
 * thread only.
 */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/*
 * Sends `command` to the socket at `path`. Returns the reply, which the caller releases, or NULL if
 * there is no reply or the reply is an error.
 */
json_t *stats_client_request(const char *path, const char *command);

/* Prints JSON and a newline to standard output. `layout` is flags for json_dumpf(). */
void reply_print(const json_t *reply, size_t layout);

/* Flushes standard output. Returns false if any write to it has failed. */
bool reply_flush(void);
