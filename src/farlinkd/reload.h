/* Puts a new configuration in place of the running one. For the main thread. */
#pragma once

#include "running.h"

/* On failure, which is logged, nothing has changed. */
bool reload(struct running *running);

/* The same for one from config_rebuild(), which it takes over. No file is read. */
bool reload_names(struct running *running, struct config *new);
