/* Types and RDATA as people read them. Whatever the bytes, the text is safe to show. */
#pragma once

#include "dns/rdata.h"

#define DNS_TYPE_TEXT_SIZE sizeof("TYPE65535")

/* A mnemonic in any case, or TYPE and a number (RFC 3597 5). */
bool dns_type_parse(const char *text, uint16_t *type);

/* Returns `text`. */
const char *dns_type_format(uint16_t type, char text[DNS_TYPE_TEXT_SIZE]);

#define DNS_RDATA_TEXT_SIZE(len) (TEXT_ESCAPED_SIZE(len) + 64)

/* `rdata` is well formed and expanded. A type with no form of its own is in hex. Returns `text`. */
const char *dns_rdata_format(uint16_t type, const uint8_t *rdata, size_t len, char *text);
