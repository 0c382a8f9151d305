/* Reading the parts of a DNS or mDNS message, in order. Nothing here allocates. */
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
    struct reader rdata; /* over the message, so that pointers resolve; it ends with the RDATA */
};

bool dns_read_header(struct reader *in, struct dns_header *header);
bool dns_read_question(struct reader *in, struct dns_question *question);
void dns_skip_questions(struct reader *in, unsigned count);

/*
 * False if the record is unusable. If only its owner name is at fault, `in` has not failed and
 * stands at the next record.
 */
bool dns_read_record(struct reader *in, struct dns_record *record);
