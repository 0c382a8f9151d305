/* Small steps in writing a reply. Without memory they leave the field out. */
#pragma once

#include <jansson.h>

#include "dns/name.h"
#include "net/addr.h"

#define FIELDS_FORMAT (JSON_COMPACT | JSON_REAL_PRECISION(12))

/* Adds to the number under `key`, which starts at 0. */
void fields_add(json_t *to, const char *key, uint64_t value);

/* The object under `key`, made if need be. */
json_t *fields_section(json_t *parent, const char *key);

/* These are valid strings whatever the bytes, with the escapes of a zone file. */
json_t *fields_bytes(const void *bytes, size_t len);
json_t *fields_name(const struct dns_name *name);
json_t *fields_type(uint16_t type);
json_t *fields_rdata(uint16_t type, const uint8_t *rdata, size_t len);

json_t *fields_address(const struct ip_addr *addr);

/* {"error": TEXT} */
json_t *fields_error(const char *format, ...) PRINTF_LIKE(1, 2);
