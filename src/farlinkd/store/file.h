/* Files under server.state. */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "base/util.h"

/* False if the path would be too long. Logs a failure. */
bool store_path(char path[PATH_MAX], const char *folder, const char *name);

/* Logs that `path` could not be read for want of memory, and returns false. */
bool store_fail_without_memory(const char *path);

/* Durably. Both paths lead into `folder`. Logs a failure. */
bool store_rename(const char *folder, const char *from, const char *to);

/* After a crash the file is either as it was or whole. Logs a failure. */
bool store_write(const char *folder, const char *name, const void *data, size_t len, mode_t mode);
