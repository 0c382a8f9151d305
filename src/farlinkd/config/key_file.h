/* Reads a DNSSEC key from BIND's two files, NAME.private and NAME.key. Any thread may call this. */
#pragma once

#include <limits.h>

#include "dnssec/key.h"

#define KEY_FAULT_SIZE (PATH_MAX + 256)

/* Writes `path` to `out`, with `suffix` in place of any ".key" or ".private". Returns `out`. */
const char *key_file_name(char out[PATH_MAX], const char *path, const char *suffix);

/*
 * Reads the key at `path`, which may end in ".key", ".private" or neither. Returns 0 on success.
 * Otherwise writes a message to `fault`, and returns EINVAL for a damaged file, ENOMEM, or the
 * errno from reading a file.
 */
int key_file_read(const char *path, struct dnssec_key *key, char fault[KEY_FAULT_SIZE]);
