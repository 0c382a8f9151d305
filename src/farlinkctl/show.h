/* The daemon's replies as text for people. */
#pragma once

#include <jansson.h>

#include "commands.h"

#define SHOW_DECLARE(id, ...) void show_##id(json_t *reply);
FARLINK_COMMANDS(SHOW_DECLARE)
