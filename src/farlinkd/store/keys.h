/*
 * Provides the DNSSEC keys: those in `dnssec.keys`, or else one that the daemon generates. Only the
 * main thread may call.
 */
#pragma once

#include "config/config.h"

/*
 * Fills in `config->proxy.keys` if DNSSEC is enabled. A generated key is kept under `server.state`.
 * Without that setting, it is taken over from `old`, the running configuration, which is NULL at
 * start-up. On failure, logs and returns false.
 */
bool keys_provide(struct config *config, const struct config *old);

/* Gives `config` the keys of `old`, without reading any file. Returns false without memory. */
bool keys_copy(struct config *config, const struct config *old);
