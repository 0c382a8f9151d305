/* Provides the DNSSEC keys: those that are configured, or else the daemon's own. For the main
 * thread. */
#pragma once

#include "config/config.h"

/* Fills in `config->proxy.keys`. `old` is the running configuration, or NULL. Logs a failure. */
bool keys_provide(struct config *config, const struct config *old);

/* Gives it the keys that `old` has. False without memory. */
bool keys_copy(struct config *config, const struct config *old);
