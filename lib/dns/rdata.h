/*
 * Finds the domain names in RDATA, so that they can be decompressed, compared and translated, and
 * checks that RDATA is well formed. An unknown type is opaque (RFC 3597). RDATA is "expanded" when
 * its names are uncompressed. Any thread may call, and nothing here allocates.
 */
#pragma once

#include "dns/name.h"
#include "dns/types.h"

/* The most by which expanding or translating the names can lengthen RDATA. */
#define DNS_RDATA_GROWTH (2 * DNS_NAME_MAX)

/* When a sender may compress the names in a type's RDATA. */
enum dns_compression {
    DNS_COMPRESS_NEVER,
    DNS_COMPRESS_MDNS,   /* RFC 6762 18.14 */
    DNS_COMPRESS_ALWAYS, /* RFC 3597 4 */
};

/*
 * Where a type has its names. RDATA is a head, then the names one after another, then a tail. The
 * head is some fixed bytes followed by some character strings. For example, SRV has a head of 6
 * bytes, one name, and no tail.
 */
struct dns_layout {
    uint8_t head_bytes;
    uint8_t head_strings;
    uint8_t names;
    uint8_t compression; /* an `enum dns_compression` */
    bool hosts;          /* the names are always host names */
};

/* Never returns NULL. A type with no names has a layout of zeros, so all its RDATA is tail. */
const struct dns_layout *dns_layout_of(uint16_t type);

/*
 * Walks RDATA as head, names and tail. For example, to copy it:
 *
 *     dns_rdata_copy_head(layout, &in, &out);
 *     for (i = 0; i < layout->names && dns_name_read(&in, &name); i++)
 *         write_bytes(&out, name.wire, name.len);
 *     dns_rdata_copy_tail(&in, &out);
 */
void dns_rdata_copy_head(const struct dns_layout *layout, struct reader *in, struct writer *out);
void dns_rdata_copy_tail(struct reader *in, struct writer *out);

/*
 * Copies RDATA out of a message and expands its names. Returns false if the result does not fit in
 * `out`, or if the RDATA is malformed for its type: passing such a record on would make a resolver
 * reject the whole reply.
 */
bool dns_rdata_expand(uint16_t type, struct reader in, struct writer *out);

/* Whether two expanded RDATA, each of `len` bytes, are equal, ignoring the case of their names. */
bool dns_rdata_equal(uint16_t type, const uint8_t *a, const uint8_t *b, size_t len);

/*
 * Converts the names in expanded RDATA to lower case, for the types whose DNSSEC canonical form
 * requires it (RFC 4034 6.2 and RFC 6840 5.1).
 */
void dns_rdata_canonicalize(uint16_t type, uint8_t *rdata, size_t len);

/* Copies the target name of expanded PTR, CNAME or SRV RDATA, in lower case. */
void dns_rdata_target(uint16_t type, const uint8_t *rdata, size_t len, struct dns_name *target);

/* Whether the bitmap of expanded NSEC RDATA lists `type` (RFC 4034 4.1.2). */
bool dns_nsec_lists(const uint8_t *rdata, size_t len, uint16_t type);
