/*
 * Record types and RDATA in presentation format. The text is safe to display whatever bytes the
 * RDATA has. Any thread may call.
 */
#pragma once

#include "dns/rdata.h"

#define DNS_TYPE_TEXT_SIZE sizeof("TYPE65535")

/*
 * Parses a mnemonic such as "srv", in any case, or TYPE and a number (RFC 3597 5). Returns false
 * for anything else.
 */
bool dns_type_parse(const char *text, uint16_t *type);

/* Writes the type's mnemonic, or else TYPE and its number. Returns `text`. */
const char *dns_type_format(uint16_t type, char text[DNS_TYPE_TEXT_SIZE]);

#define DNS_RDATA_TEXT_SIZE(len) (TEXT_ESCAPED_SIZE(len) + 64)

/*
 * Formats RDATA that is well formed and has uncompressed names. A type with no format here is
 * written in hexadecimal (RFC 3597 5). `text` has DNS_RDATA_TEXT_SIZE(len) bytes. Returns `text`.
 */
const char *dns_rdata_format(uint16_t type, const uint8_t *rdata, size_t len, char *text);
