/*
 * What must be known about RDATA: where its names are, and whether it is well formed. A type that
 * is not listed is opaque (RFC 3597).
 */
#pragma once

#include "dns/name.h"
#include "dns/types.h"

/* The most by which expanding or translating the names can lengthen RDATA. */
#define DNS_RDATA_GROWTH (2 * DNS_NAME_MAX)

enum dns_compression {
    DNS_COMPRESS_NEVER,
    DNS_COMPRESS_MDNS,   /* RFC 6762 18.14 */
    DNS_COMPRESS_ALWAYS, /* RFC 3597 4 */
};

/* The names of a type stand together, after a head of fixed bytes and character strings. */
struct dns_layout {
    uint8_t head_bytes;
    uint8_t head_strings;
    uint8_t names;
    uint8_t compression;
    bool hosts; /* the names are always host names */
};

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
 * Copies RDATA out of a message with its names expanded. False if it is malformed for its type:
 * passing it on would make a resolver reject the whole reply.
 */
bool dns_rdata_expand(uint16_t type, struct reader in, struct writer *out);

/* Compares expanded RDATA of one length, ignoring the case of its names. */
bool dns_rdata_equal(uint16_t type, const uint8_t *a, const uint8_t *b, size_t len);

/* Folds the names of expanded RDATA, where RFC 4034 6.2 and RFC 6840 5.1 do. */
void dns_rdata_canonicalize(uint16_t type, uint8_t *rdata, size_t len);

/* The name that expanded PTR, CNAME or SRV RDATA points to, folded. */
void dns_rdata_target(uint16_t type, const uint8_t *rdata, size_t len, struct dns_name *target);

/* Whether the bitmap of expanded NSEC RDATA lists `type` (RFC 4034 4.1.2). */
bool dns_nsec_lists(const uint8_t *rdata, size_t len, uint16_t type);
