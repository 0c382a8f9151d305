/* Small macros and helpers that every module uses. They keep no state, so any thread may call. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define ARRAY_LEN(array) (sizeof(array) / sizeof((array)[0]))

#ifndef MIN
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#endif

#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/*
 * Whether two arrays are equal. The element type must have no padding. An empty array may be NULL.
 */
#define same_items(a, a_count, b, b_count) \
    same_bytes(a, (a_count) * sizeof(*(a)), b, (b_count) * sizeof(*(b)))

static inline bool same_bytes(const void *a, size_t a_len, const void *b, size_t b_len)
{
    return a_len == b_len && (a_len == 0 || memcmp(a, b, a_len) == 0);
}

#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))

#define CACHE_LINE 64

/* The bytes for a `type` whose flexible array `member` has `len` bytes, using the tail padding. */
#define FLEXIBLE_SIZE(type, member, len) MAX(sizeof(type), offsetof(type, member) + (len))
