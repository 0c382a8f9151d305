/* Puts a new configuration in place of the running one. For the main thread. */
#pragma once

#include "running.h"

/* On failure, which is logged, nothing has changed. */
bool reload(struct running *running);
