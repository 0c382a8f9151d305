/*
 * Compares two configurations, to tell whether a reload can apply the new one. Any thread may call.
 */
#pragma once

#include "config/config.h"

/* Returns the key of the first setting that differs and takes effect only at start-up, or NULL. */
const char *config_needs_restart(const struct config *old, const struct config *new);
