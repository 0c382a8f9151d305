/*
 * Reads and writes the JSON of etcd's v3 API, in which byte strings are in base 64 and 64-bit
 * numbers are strings. The functions have no state, so any thread may call them.
 */
#pragma once

#include <jansson.h>

#include "base/parse_result.h"
#include "base/util.h"

/* Parses one message, and overwrites `text` in doing so. `*message` is NULL after a failure. */
enum parse_result etcd_json_parse(char *text, size_t len, json_t **message);

/*
 * Returns the reply in `message`, without the "result" object that wraps it in a stream. If the
 * message is an error or is not from etcd, returns NULL and sets `*error` to a description.
 */
const json_t *etcd_json_result(const json_t *message, const char **error);

/* Returns `bytes` as a JSON string in base 64, or NULL if there is no memory. */
json_t *etcd_json_bytes(const void *bytes, size_t len);

/* Returns the number in the string field `key`, or 0 if the field is absent. */
int64_t etcd_json_number(const json_t *object, const char *key);

/*
 * Decodes the base 64 field `key` into a buffer that the caller frees. A zero byte follows the
 * `*len` bytes. An absent field gives a length of 0. Returns NULL if there is no memory.
 */
uint8_t *etcd_json_read_bytes(const json_t *object, const char *key, size_t *len);
