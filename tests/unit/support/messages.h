/* DNS messages, written and checked as lists of records. */
#pragma once

#include "dns/message.h"
#include "support/values.h"

/* A header of zeros, in the notation of bytes(). */
#define BLANK_HEADER "0000 0000 0000 0000 0000 0000"

#define CLASS_FLUSH 0x8001 /* also a question that asks for a unicast response */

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

/* In the notation of bytes(). */
const char *record_text(struct rr record);

/* Fails the test unless the whole message is well formed. */
struct dns_header header_of(struct bytes message);

/* A reader that stands at the section's first record. */
struct reader section_of(struct bytes message, enum dns_section section);

/* Returns the RDATA with its names expanded, which lasts until the next call. */
struct bytes read_record(struct reader *in, struct dns_record *record);

size_t count_of(struct bytes message, enum dns_section section, uint16_t type);

/* Whatever its TTL. */
bool has_record(struct bytes message, enum dns_section section, struct rr wanted);

/* The section holds exactly these, in this order and this letter case. */
void assert_section(struct bytes message, enum dns_section section, const struct rr *records,
                    size_t count);
