/* The JSON of etcd's gateway, which has bytes in base64, and 64-bit numbers as strings. */
#pragma once

#include <jansson.h>

#include "base/parse_result.h"
#include "base/util.h"

/* Overwrites `text`. `*message` is NULL after a failure. */
enum parse_result etcd_json_parse(char *text, size_t len, json_t **message);

/* A stream wraps its replies, and its errors. NULL for an error, which is then in `*error`. */
const json_t *etcd_json_result(const json_t *message, const char **error);

json_t *etcd_json_bytes(const void *bytes, size_t len);
int64_t etcd_json_number(const json_t *object, const char *key);

/* With a zero after them, for the caller to free. An absent field is empty. NULL without memory. */
uint8_t *etcd_json_read_bytes(const json_t *object, const char *key, size_t *len);
