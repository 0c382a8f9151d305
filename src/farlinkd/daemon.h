/* Starts the threads in order, serves until SIGTERM or SIGINT, and undoes it all. */
#pragma once

#include "config/config.h"

/* `file` is where `config` came from, or NULL. False, with the cause logged, if the daemon could
 * not start. */
bool daemon_run(struct config *config, const char *file);
