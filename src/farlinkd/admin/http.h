/* The read-only HTTP server, in the main thread's event loop. */
#pragma once

#include "admin/invocation.h"

struct http;

/* `daemon` and `calls` must outlive it. Logs a failure. */
struct http *http_open(struct event_base *base, struct daemon_view *daemon, struct calls *calls);
void http_close(struct http *http);
