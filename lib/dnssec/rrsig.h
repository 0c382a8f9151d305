/*
 * Adds RRSIG records for what has just been written to a message (RFC 4034 3).
 *
 * Most callers only look signatures up, with no lock and no allocation. The one thread that has a
 * `maker` also makes those that are missing.
 */
#pragma once

#include "base/counter.h"
#include "dns/builder.h"
#include "dnssec/signatures.h"

/* Seconds. No signature is given out with less than the allowance for skew at either end. */
#define DNSSEC_SKEW  21600U
#define DNSSEC_FRESH 43200U

#define DNSSEC_TYPES_MAX 272 /* of one name, in the answer to ANY */

#define DNSSEC_MAKER_COUNTERS(X)                              \
    X(signatures_made)                                        \
    X(denials_signed)     /* among those */                   \
    X(signatures_evicted) /* of records, while still fresh */ \
    X(signatures_failed)

struct dnssec_maker {
    uint32_t wall; /* seconds since 1970 */
    struct {
        DNSSEC_MAKER_COUNTERS(COUNTER_FIELD)
    } counters;
};

/* Anyone can make up names, so their denials are kept apart, and push no other signature out. */
struct dnssec_store {
    struct signatures records;
    struct signatures missing_types; /* of names that exist */
    struct signatures missing_names;
};

struct dnssec_signing {
    const struct dnssec_keys *keys;
    struct dnssec_store *store;
    struct dnssec_maker *maker; /* may be NULL */
    uint32_t ttl;               /* the most that any record has */
    msec_t now;
    msec_t fresh_until; /* lowered to that of each signature that is used */
    bool name_exists;   /* matters only for NSEC */
};

/* The bytes that one RRSIG record takes in a message. */
size_t dnssec_rrsig_size(const struct dns_name *apex);

enum dnssec_outcome { DNSSEC_SIGNED, DNSSEC_MISSING, DNSSEC_NO_ROOM };

/*
 * Signs the records from `start` on, which all belong to `owner`, in the zone `apex`; that is
 * folded. Unless the outcome is DNSSEC_SIGNED, some signatures may have been left out.
 */
enum dnssec_outcome dnssec_put_rrsigs(struct dnssec_signing *signing, struct dns_builder *builder,
                                      enum dns_section section, size_t start,
                                      const struct dns_name *owner, const struct dns_name *apex);
