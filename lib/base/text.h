/* Text to and from people. */
#pragma once

#include "base/util.h"

/* Room for `len` bytes once escaped, with the final NUL. */
#define TEXT_ESCAPED_SIZE(len) (4 * (len) + 1)

/*
 * Makes any bytes safe for a terminal, a log or JSON. Printable UTF-8 passes, a character in
 * `special` gets a backslash, and every other byte becomes \DDD as in a zone file. Returns the
 * length without the final NUL.
 */
size_t text_escape(char *out, const uint8_t *data, size_t len, const char *special);

/* Reads a string that is nothing but decimal digits. */
bool text_to_number(const char *text, uint64_t *value);
