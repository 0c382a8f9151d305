/*
 * Merges the replies to several questions for one name into one reply (RFC 10029 3.4). Each record
 * stays in its section, and an RRset that several replies have is written once. Any thread may use
 * a merge of its own, and nothing here allocates.
 *
 * The replies must be farlink's own: well formed, with each RRset in one piece and followed by its
 * signatures. They must stay in memory until dns_merge_finish() has returned.
 */
#pragma once

#include "dns/builder.h"
#include "dns/multi_type.h"

/* In the answer and authority sections. Each reply adds an RRset or two, besides shared CNAMEs. */
#define DNS_MERGE_SETS_MAX 48

/* An RRset and its signatures, in one of the replies. */
struct dns_merge_set {
    struct reader at; /* at the first record */
    uint64_t key;     /* a hash of the section, the owner and the type */
    uint16_t count;
    enum dns_section section;
};

struct dns_merge {
    struct dns_builder *builder;
    size_t set_count;
    size_t reply_count;
    struct dns_merge_set sets[DNS_MERGE_SETS_MAX];
    struct dns_merge_additionals {
        struct reader at;
        unsigned count;
    } additionals[1 + DNS_EXTRA_TYPES_MAX];
};

/*
 * `builder` has the question and no records. If its question is isolated (see builder.h), the
 * merged records do not depend on the question's letter case.
 */
void dns_merge_start(struct dns_merge *merge, struct dns_builder *builder);

/*
 * Adds a reply that has no OPT record. Returns false, with nothing changed, if its answer and
 * authority sections do not fit whole, or if it contradicts an RRset of an earlier reply.
 */
bool dns_merge_add(struct dns_merge *merge, const uint8_t *reply, size_t len);

/* Writes the authority section, and then each additional RRset that fits whole. */
void dns_merge_finish(struct dns_merge *merge);
