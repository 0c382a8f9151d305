/* Reads a DNSSEC key from BIND's two files, NAME.private and NAME.key. Any thread may call this. */
#pragma once

#include <limits.h>

#include "dnssec/key.h"

#define KEY_FAULT_SIZE (PATH_MAX + 256)

/* Returns `out`, which is `path` with `suffix` in place of its own. */
const char *key_file_name(char out[PATH_MAX], const char *path, const char *suffix);

/*
 * `path` may have either suffix, or none. Returns 0; or EINVAL for a damaged file or the error in
 * reading one, with `fault` written.
 */
int key_file_read(const char *path, struct dnssec_key *key, char fault[KEY_FAULT_SIZE]);
