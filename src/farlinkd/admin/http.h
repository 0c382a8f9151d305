/*
 * The read-only HTTP server: the status page, /healthz, /metrics and /api/COMMAND. For the main
 * thread, in whose event loop the server runs.
 */
#pragma once

#include "admin/invocation.h"

struct http;

/*
 * Listens at `server.http`. Returns NULL after logging a failure. `daemon` and `dispatcher` must
 * outlive the result.
 */
struct http *http_open(struct event_base *base, struct daemon_state *daemon,
                       struct dispatcher *dispatcher);

/* Closes the listening socket and every connection. Accepts NULL. */
void http_close(struct http *http);
