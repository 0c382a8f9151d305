/*
 * The stats socket, a Unix socket on which a client sends a command on one line and gets a JSON
 * object on one line.
 *
 * For the main thread. The socket is served from that thread's event loop and never blocks, so a
 * client that stalls delays nobody else.
 */
#pragma once

#include <event2/event.h>

#include "admin/invocation.h"

struct admin;

/*
 * Listens at `server.control`, or at the default path. Returns NULL after logging a failure. If no
 * path is configured and the default cannot be used, logs a warning and succeeds with no socket.
 * `daemon` and `calls` must outlive the result.
 */
struct admin *admin_open(struct event_base *base, struct daemon_view *daemon, struct calls *calls);

/* Returns the socket's path, or NULL if there is no socket. */
const char *admin_path(const struct admin *admin);

/* Disconnects every client and removes the socket. Accepts NULL. */
void admin_close(struct admin *admin);
