/* What a reload would change. */
#pragma once

#include "config/config.h"

/* The key of a setting that differs and takes effect only at a start, or NULL. */
const char *config_needs_restart(const struct config *old, const struct config *new);
