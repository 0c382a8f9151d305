/* Decodes base 64 (RFC 4648 4), as in DNSSEC key files and etcd's JSON. Any thread may call. */
#pragma once

#include "base/util.h"

/* The characters that `len` bytes take, with padding. */
#define BASE64_LEN(len) (((len) + 2) / 3 * 4)

/*
 * Decodes padded text that has no white space, and sets `*len`. `bytes` must have room for three
 * bytes for each four characters, padding included. False, with `*len` 0, if the text is not valid.
 */
bool base64_decode(const char *text, size_t text_len, uint8_t *bytes, size_t *len);
