/*
 * Reads the parts of a DNS or mDNS message, in order. Any thread may call, and nothing here
 * allocates.
 */
#pragma once

#include "dns/name.h"
#include "dns/types.h"

struct dns_header {
    uint16_t id;
    uint16_t flags;
    uint16_t counts[DNS_SECTIONS];
};

struct dns_question {
    struct dns_name name;
    uint16_t type;
    uint16_t class;
};

struct dns_record {
    struct dns_name owner;
    uint16_t type;
    uint16_t class;
    uint32_t ttl;
    /*
     * A reader over the whole message, so that compression pointers resolve. Its position is the
     * start of the RDATA, and its length stops at the end of the RDATA.
     */
    struct reader rdata;
};

/*
 * These three functions set `in->failed` if the input is malformed. The first two then return
 * false.
 */
bool dns_read_header(struct reader *in, struct dns_header *header);
bool dns_read_question(struct reader *in, struct dns_question *question);
void dns_skip_questions(struct reader *in, unsigned count);

/*
 * Reads the next record, and returns false if the record is malformed. If the only fault is an
 * owner name that cannot be decompressed, `in` has not failed and is at the next record, so the
 * caller can carry on.
 */
bool dns_read_record(struct reader *in, struct dns_record *record);
