/* Puts a new configuration in place of the running one. For the main thread. */
#pragma once

#include "running.h"

/* These are callbacks, and `context` is the `struct running`. */

/* Reloads the file. On failure, which is logged, nothing has changed. */
bool reload(void *context);

/* The cluster_apply_fn: switches to a configuration from config_rebuild(). No file is read. */
bool reload_rebuilt(void *context, struct config *new);
