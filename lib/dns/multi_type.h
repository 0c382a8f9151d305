/*
 * The two EDNS options with which one query asks for several types of one name (RFC 10029). The
 * types in the option are the "extra types", and the type in the question is the "primary type".
 * Any thread may call, and nothing here allocates.
 */
#pragma once

#include "dns/message.h"

#define DNS_OPTION_MQTYPE_QUERY    20
#define DNS_OPTION_MQTYPE_RESPONSE 21

/* The most extra types of a query that are kept. The others are only checked. */
#define DNS_EXTRA_TYPES_MAX 8

struct dns_type_list {
    uint16_t count;
    uint16_t types[DNS_EXTRA_TYPES_MAX];
};

static inline bool dns_option_is_multi_type(uint16_t code)
{
    return code == DNS_OPTION_MQTYPE_QUERY || code == DNS_OPTION_MQTYPE_RESPONSE;
}

static inline bool dns_type_list_equal(const struct dns_type_list *a, const struct dns_type_list *b)
{
    return a->count == b->count && memcmp(a->types, b->types, a->count * sizeof(a->types[0])) == 0;
}

/*
 * Reads the data of an MQTYPE-Query option into `list`. Returns how many types the option has,
 * which may exceed `list->count`, or 0 if the query must get FORMERR (RFC 10029 3.3).
 */
uint16_t dns_extra_types_read(struct reader data, uint16_t primary, struct dns_type_list *list);

/* Writes an MQTYPE-Response option. `list` may be NULL, for an empty list. */
void dns_extra_types_write(struct writer *out, const struct dns_type_list *list);
