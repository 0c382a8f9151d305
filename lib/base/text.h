/* Escapes untrusted bytes for display, and parses decimal numbers. Any thread may call. */
#pragma once

#include "base/util.h"

/* The buffer size that `len` bytes can need once escaped, including the final NUL. */
#define TEXT_ESCAPED_SIZE(len) (4 * (len) + 1)

/*
 * Makes any bytes safe for a terminal, a log or JSON. Printable UTF-8 passes, a character in
 * `special` gets a backslash, and every other byte becomes \DDD as in a zone file. Returns the
 * length without the final NUL.
 */
size_t text_escape(char *out, const uint8_t *data, size_t len, const char *special);

/*
 * Parses a decimal number. Returns false if `text` is empty, has any character other than a digit,
 * or does not fit in 64 bits.
 */
bool text_to_number(const char *text, uint64_t *value);
