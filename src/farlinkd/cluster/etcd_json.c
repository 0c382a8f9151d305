#include "cluster/etcd_json.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/base64.h"

#define NUMBER_SIZE 24

/*
 * Parses `text` with each long "value" string moved to the array `values` and replaced by its index
 * there. This is for speed: values make up nearly all of a reply, and jansson reads one byte at a
 * time. Base 64 has no quotes or escapes, so memchr() can find the end of a value.
 */
static json_t *parse_without_values(char *text, size_t len, json_t *values)
{
    static const char mark[] = "\"value\":\"";
    const char *end = text + len;
    const char *from = text;
    char *to = text;
    for (const char *at; (at = memmem(from, (size_t)(end - from), mark, strlen(mark)));) {
        const char *value = at + strlen(mark);
        const char *close = memchr(value, '"', (size_t)(end - value));
        if (!close)
            return NULL;
        bool is_long = close - value > NUMBER_SIZE;
        size_t kept = (size_t)((is_long ? value - 1 : close + 1) - from);
        if (is_long && json_array_append_new(
                           values, json_stringn_nocheck(value, (size_t)(close - value))) != 0)
            return NULL;
        to = (char *)memmove(to, from, kept) + kept;
        to += is_long ? snprintf(to, NUMBER_SIZE, "%zu", json_array_size(values) - 1) : 0;
        from = close + 1;
    }
    memmove(to, from, (size_t)(end - from));
    return json_loadb(text, (size_t)(to - text + end - from), 0, NULL);
}

/*
 * Replaces each index in `list` with its string from `values`. The key-value pairs are the elements
 * of `list`, or with `inner` the field of that name in each element.
 */
static void restore_values(json_t *list, const char *inner, const json_t *values)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        json_t *pair =
            inner ? json_object_get(json_array_get(list, i), inner) : json_array_get(list, i);
        const json_t *position = json_object_get(pair, "value");
        if (json_is_integer(position))
            json_object_set(pair, "value",
                            json_array_get(values, (size_t)json_integer_value(position)));
    }
}

static json_t *unwrapped(const json_t *message)
{
    json_t *result = json_object_get(message, "result");
    return result ? result : (json_t *)message;
}

enum parse_result etcd_json_parse(char *text, size_t len, json_t **message)
{
    /* jansson silently drops characters when it has no memory; only malloc's errno shows it. */
    errno = 0;
    json_t *values = json_array();
    *message = len > 0 ? parse_without_values(text, len, values) : NULL;
    restore_values(json_object_get(unwrapped(*message), "kvs"), NULL, values);
    restore_values(json_object_get(unwrapped(*message), "events"), "kv", values);
    json_decref(values);
    if (errno != ENOMEM)
        return *message ? PARSE_OK : PARSE_INVALID;
    json_decref(*message);
    *message = NULL;
    return PARSE_NO_MEMORY;
}

const json_t *etcd_json_result(const json_t *message, const char **error)
{
    const json_t *field = json_object_get(message, "error");
    *error = json_string_value(json_object_get(json_is_object(field) ? field : message, "message"));
    if (!field && !*error && json_object_get(unwrapped(message), "header"))
        return unwrapped(message);
    *error = *error ? *error : "the reply is not from etcd's v3 gateway";
    return NULL;
}

json_t *etcd_json_bytes(const void *bytes, size_t len)
{
    uint8_t *text = malloc(BASE64_LEN(len) + 1);
    json_t *value =
        text ? json_stringn_nocheck((char *)text, (size_t)EVP_EncodeBlock(text, bytes, (int)len))
             : NULL;
    free(text);
    return value;
}

int64_t etcd_json_number(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? strtoll(text, NULL, 10) : 0;
}

uint8_t *etcd_json_read_bytes(const json_t *object, const char *key, size_t *len)
{
    const char *text = json_string_value(json_object_get(object, key));
    size_t text_len = text ? strlen(text) : 0;
    uint8_t *bytes = malloc(text_len + 1);
    *len = 0;
    if (!bytes)
        return NULL;
    base64_decode(text, text_len, bytes, len);
    bytes[*len] = 0;
    return bytes;
}
