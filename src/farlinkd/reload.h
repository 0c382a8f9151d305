/*
 * Switches a running daemon to a new configuration. For the main thread. Both functions are
 * callbacks, whose `context` is the `struct running`.
 */
#pragma once

#include "running.h"

/* Reloads the configuration file. On failure, logs the cause, changes nothing and returns false. */
bool reload(void *context);

/* The cluster_apply_fn: switches to a configuration from config_rebuild(). No file is read. */
bool reload_rebuilt(void *context, struct config *new);
