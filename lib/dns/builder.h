/*
 * Writes a DNS or mDNS message with name compression, into the caller's buffer. Any thread may use
 * a builder of its own, and nothing here allocates.
 *
 * The caller fills the sections in order. If a question or record does not fit, its dns_put_*()
 * function returns false and leaves the message as it was. Compression matches names byte for byte,
 * so a question in mixed case never changes the case of a device's labels.
 */
#pragma once

#include "dns/message.h"
#include "dns/rdata.h"

/*
 * How many name suffixes the builder remembers as targets for compression pointers. Later names are
 * still compressed, but nothing can point to them.
 */
#define DNS_SUFFIXES_MAX 128

struct dns_builder {
    struct writer out;
    struct dns_header header;
    bool multicast;                  /* also compress the RDATA names that only mDNS may */
    const struct dns_name *question; /* see dns_builder_isolate_question() */
    /* While `question` is set: a suffix of it, which as an owner becomes a pointer too. Or NULL. */
    const struct dns_name *question_suffix;
    size_t first_suffix; /* the suffixes before this index are not used as targets */
    size_t suffix_count;
    uint32_t suffix_fingerprints[DNS_SUFFIXES_MAX];
    uint16_t suffix_offsets[DNS_SUFFIXES_MAX];
};

/* A position in the message, to which dns_builder_rewind() can return. */
struct dns_mark {
    size_t pos;
    size_t suffix_count;
    struct dns_header header;
};

/*
 * Starts an empty message. `cap` is at least DNS_HEADER_LEN. `builder->header` starts as zeros; the
 * caller sets its ID and flags.
 */
void dns_builder_init(struct dns_builder *builder, uint8_t *buffer, size_t cap);

bool dns_put_question(struct dns_builder *builder, const struct dns_name *name, uint16_t type,
                      uint16_t class);

/* Appends a record. `rdata` must be well formed, with its names uncompressed. */
bool dns_put_record(struct dns_builder *builder, enum dns_section section,
                    const struct dns_name *owner, uint16_t type, uint16_t class, uint32_t ttl,
                    const uint8_t *rdata, size_t len);

/* Appends a record with empty RDATA, whatever its type, as a deletion in an UPDATE has. */
bool dns_put_empty_record(struct dns_builder *builder, enum dns_section section,
                          const struct dns_name *owner, uint16_t type, uint16_t class,
                          uint32_t ttl);

/*
 * Makes the records that follow independent of the question's letter case, so that the reply cache
 * can reuse them. No name is compressed against what has been written so far, with one exception:
 * an owner that is the same pointer as `question` becomes a pointer to the question, which must be
 * the first name in the message. A call with NULL restores normal compression.
 */
void dns_builder_isolate_question(struct dns_builder *builder, const struct dns_name *question);

/* Rewinding to a mark removes everything that was written after the mark was taken. */
struct dns_mark dns_builder_mark(const struct dns_builder *builder);
void dns_builder_rewind(struct dns_builder *builder, const struct dns_mark *mark);

/* Writes the header and returns the message's length. */
size_t dns_builder_finish(struct dns_builder *builder);
