/*
 * Helpers that build the JSON values of a command's reply. If memory runs out, a helper leaves the
 * field out or returns NULL. They keep no state, so any thread may call them.
 */
#pragma once

#include <jansson.h>

#include "dns/name.h"
#include "net/addr.h"

/* The Jansson flags with which every reply is written. */
#define FIELDS_FORMAT (JSON_COMPACT | JSON_REAL_PRECISION(12))

/*
 * A field of a reply whose key starts with this character holds a string that is JSON already. A
 * listing keeps its entries that way, so that little is left to do after its last step.
 */
#define FIELDS_ENCODED '@'

/* Writes a reply as JSON. Returns false if `reply` is NULL, `write` failed, or memory ran out. */
bool fields_write(json_t *reply, json_dump_callback_t write, void *context);

/* Adds `value` to the number under `key` in the object `to`. A missing number starts at 0. */
void fields_add(json_t *to, const char *key, uint64_t value);

/* Returns the object under `key`, which is created if it is missing. `parent` owns the object. */
json_t *fields_section(json_t *parent, const char *key);

/*
 * Each of these four functions returns a valid JSON string for any input. Bytes that cannot be
 * shown as text are escaped as in a zone file.
 */
json_t *fields_bytes(const void *bytes, size_t len);
json_t *fields_name(const struct dns_name *name);
json_t *fields_type(uint16_t type);
json_t *fields_rdata(uint16_t type, const uint8_t *rdata, size_t len);

json_t *fields_address(const struct ip_addr *addr);

/* Returns an error reply, which is the object {"error": TEXT}. */
json_t *fields_error(const char *format, ...) PRINTF_LIKE(1, 2);
