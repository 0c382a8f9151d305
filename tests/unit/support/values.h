/*
 * Makes bytes, names and addresses from text, for tests. For one thread.
 *
 * The caller frees nothing: each returned value is freed after 16,384 more have been made. A value
 * is allocated at its exact size, so that AddressSanitizer sees a read past its end.
 */
#pragma once

#include "base/prng.h"
#include "dns/name.h"
#include "net/addr.h"
#include "support/test.h"

struct bytes {
    uint8_t *data;
    size_t len;
};

/*
 * Returns the bytes that a text describes. After printf formatting, the notation is:
 *
 *     c00c      bytes in hexadecimal; spaces are ignored
 *     'text'    the bytes of the text
 *     <a.b>     a name in wire form, not compressed
 *     (::1)     an IP address
 *     [...]     the enclosed bytes, after their length in 16 bits
 */
struct bytes bytes(const char *format, ...) PRINTF_LIKE(1, 2);
struct bytes bytes_copy(const void *data, size_t len);

/* A copy with a few bytes changed, and sometimes cut short. */
struct bytes bytes_mutate(struct bytes original, struct prng *prng);

/* Returns a string formatted as by printf(). */
const char *text(const char *format, ...) PRINTF_LIKE(1, 2);

/* Returns `count` copies of `piece` as one string. */
const char *repeat(const char *piece, size_t count);

/* name(), ip() and prefix() parse their text, and fail the test if it is invalid. */
const struct dns_name *name(const char *written);
const struct ip_addr *ip(const char *written);
const struct ip_prefix *prefix(const char *written);

/* Labels of 'x' that take exactly `len` bytes on the wire, each followed by its dot. */
const char *filler_labels(size_t len);

/* The implementations of assert_bytes() and assert_name(). */
void check_bytes(const void *data, size_t len, struct bytes expected, const char *file, int line);
void check_name(const struct dns_name *actual, const char *written, const char *file, int line);

#define assert_bytes(data, len, ...)   check_bytes(data, len, bytes(__VA_ARGS__), __FILE__, __LINE__)
#define assert_name(actual, written)   check_name(actual, written, __FILE__, __LINE__)
#define assert_counter(counter, value) assert_int_equal(counter_get(&(counter)), value)
#define assert_ip(actual, written) \
    assert_string_equal(ip_format(actual, (char[IP_TEXT_SIZE]){0}), written)
