/*
 * The daemon's life cycle: start-up, the main thread's event loop, and shutdown. For the main
 * thread.
 */
#pragma once

#include "config/config.h"

/*
 * Starts the threads, serves until SIGTERM or SIGINT, and then stops and frees everything but
 * `config`. `file` is the path that `config` was read from, or NULL. Returns false, after logging
 * the cause, if the daemon could not start.
 */
bool daemon_run(struct config *config, const char *file);
