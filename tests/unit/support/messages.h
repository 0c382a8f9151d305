/* Writes DNS records for tests, and checks the records in a DNS message. For one thread. */
#pragma once

#include "dns/message.h"
#include "support/values.h"

/* A header of zeros, in the notation of bytes(). */
#define BLANK_HEADER "0000 0000 0000 0000 0000 0000"

#define CLASS_FLUSH 0x8001 /* IN with the cache-flush bit, or in a question the QU bit */

struct rr {
    const char *owner;
    uint16_t type;
    uint16_t class;
    uint32_t ttl;
    const char *rdata; /* in the notation of bytes() */
};

#define RR(owner, type, ttl, rdata)     ((struct rr){owner, type, DNS_IN, ttl, rdata})
#define UNIQUE(owner, type, ttl, rdata) ((struct rr){owner, type, CLASS_FLUSH, ttl, rdata})

/* An array and its length, as two arguments. */
#define RECORDS(...) \
    (struct rr[]){__VA_ARGS__}, sizeof((struct rr[]){__VA_ARGS__}) / sizeof(struct rr)

/* Returns a record's wire form, in the notation of bytes(). */
const char *record_text(struct rr record);

/* Returns a message's header. Fails the test unless the whole message is well formed. */
struct dns_header header_of(struct bytes message);

/* Returns a reader that is positioned at the section's first record. */
struct reader section_of(struct bytes message, enum dns_section section);

/*
 * Reads a record, and returns its RDATA with the names uncompressed. The RDATA is valid until the
 * next call of a function here that reads a message.
 */
struct bytes read_record(struct reader *in, struct dns_record *record);

/* Returns how many records of `type` the section has. */
size_t count_of(struct bytes message, enum dns_section section, uint16_t type);

/* Whether the section has a record with the owner, type and RDATA of `wanted`. */
bool has_record(struct bytes message, enum dns_section section, struct rr wanted);

/* Asserts that the section holds exactly `records`, in the same order and letter case. */
void assert_section(struct bytes message, enum dns_section section, const struct rr *records,
                    size_t count);
