/*
 * Prints the daemon's JSON replies as text for people. Each command in commands.h has one function,
 * such as show_status(). Main thread only.
 */
#pragma once

#include <jansson.h>

#include "commands.h"

#define SHOW_DECLARE(id, ...) void show_##id(json_t *reply);
FARLINK_COMMANDS(SHOW_DECLARE)
