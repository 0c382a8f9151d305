/* DNSSEC keys in BIND's files: NAME.private, and NAME.key if there is one. */
#pragma once

#include <limits.h>

#include "config/config.h"

#define KEY_FAULT_SIZE (PATH_MAX + 256)

/*
 * `path` may have either suffix, or none. Returns 0; or EINVAL for a damaged file or the error in
 * opening one, with `fault` written.
 */
int key_file_read(const char *path, struct dnssec_key *key, char fault[KEY_FAULT_SIZE]);

/* Makes a key and writes its files. `path` may be NULL for none. Logs a failure. */
bool key_file_make(const char *path, enum dnssec_algorithm algorithm, const struct dns_name *owner,
                   struct dnssec_key *key);

/* Fills in `config->proxy.keys`. `old` is the running configuration, or NULL. Logs a failure. */
bool keys_provide(struct config *config, const struct config *old);
