/*
 * Writes a DNS or mDNS message with name compression, into the caller's buffer.
 *
 * Sections are filled in order. A question or record that does not fit leaves the message as it
 * was. Compression matches names byte for byte, so a question in odd case never changes the case
 * of a device's labels.
 */
#pragma once

#include "dns/message.h"
#include "dns/rdata.h"

#define DNS_SUFFIXES_MAX 128 /* later names are still compressed, but are not pointed to */

struct dns_builder {
    struct writer out;
    struct dns_header header;
    bool multicast;                  /* compress RDATA as only mDNS may */
    const struct dns_name *question; /* see dns_builder_shun_question() */
    size_t first_suffix;
    size_t suffix_count;
    uint32_t suffix_fingerprints[DNS_SUFFIXES_MAX];
    uint16_t suffix_offsets[DNS_SUFFIXES_MAX];
};

/* A point that the builder can go back to. */
struct dns_mark {
    size_t pos;
    size_t suffix_count;
    struct dns_header header;
};

/* `cap` is at least DNS_HEADER_LEN. The header starts as zeros, for the caller to set. */
void dns_builder_init(struct dns_builder *builder, uint8_t *buffer, size_t cap);

bool dns_put_question(struct dns_builder *builder, const struct dns_name *name, uint16_t type,
                      uint16_t class);

/* `rdata` is well formed, with its names expanded. */
bool dns_put_record(struct dns_builder *builder, enum dns_section section,
                    const struct dns_name *owner, uint16_t type, uint16_t class, uint32_t ttl,
                    const uint8_t *rdata, size_t len);

/* With no RDATA, whatever its type. */
bool dns_put_empty_record(struct dns_builder *builder, enum dns_section section,
                          const struct dns_name *owner, uint16_t type, uint16_t class,
                          uint32_t ttl);

/*
 * From now on only an owner that is this very object points to the question, which must be the
 * first thing written; so the records do not depend on its case. NULL ends that.
 */
void dns_builder_shun_question(struct dns_builder *builder, const struct dns_name *question);

struct dns_mark dns_builder_mark(const struct dns_builder *builder);
void dns_builder_rewind(struct dns_builder *builder, const struct dns_mark *mark);

/* Writes the header and returns the message's length. */
size_t dns_builder_finish(struct dns_builder *builder);
