/*
 * Writes files in the `server.state` folder so that they survive a crash. Any thread may call; the
 * writes block until the disk has the data. On failure, each function logs and returns false.
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "base/util.h"

/* Writes "folder/name" to `path`. Fails if that, with a temporary file's suffix, is too long. */
bool store_path(char path[PATH_MAX], const char *folder, const char *name);

/* Logs that `path` could not be read because memory ran out, and returns false. */
bool store_fail_without_memory(const char *path);

/* Renames a file and syncs `folder`. `from` and `to` are whole paths of files in `folder`. */
bool store_rename(const char *folder, const char *from, const char *to);

/*
 * Creates or replaces the file `name` atomically: after a crash it has either its old content or
 * all of `data`.
 */
bool store_write(const char *folder, const char *name, const void *data, size_t len, mode_t mode);
