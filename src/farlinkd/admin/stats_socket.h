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

struct stats_socket;

/*
 * Listens at `server.control`, or at the default path. Returns NULL after logging a failure. If no
 * path is configured and the default cannot be used, logs a warning and succeeds with no socket.
 * `daemon` and `dispatcher` must outlive the result.
 */
struct stats_socket *stats_socket_open(struct event_base *base, struct daemon_state *daemon,
                                       struct dispatcher *dispatcher);

/* Returns the socket's path, or NULL if there is no socket. */
const char *stats_socket_path(const struct stats_socket *stats_socket);

/* Disconnects every client and removes the socket. Accepts NULL. */
void stats_socket_close(struct stats_socket *stats_socket);
