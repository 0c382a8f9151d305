/*
 * The stats socket: a client sends a command on one line, and gets a JSON object on one line.
 * It runs in the main thread's event loop, and a client that stalls holds up nothing.
 */
#pragma once

#include <event2/event.h>

#include "admin/invocation.h"

struct admin;

/*
 * `daemon` and `calls` must outlive it. Logs a failure. If no path is configured and the default
 * cannot be had, the daemon goes on without a socket, after a warning.
 */
struct admin *admin_open(struct event_base *base, struct daemon_view *daemon, struct calls *calls);

/* NULL if there is no socket. */
const char *admin_path(const struct admin *admin);
void admin_close(struct admin *admin);
