/*
 * Adds RRSIG records for the records that have just been written to a message (RFC 4034 3).
 *
 * Any thread may call. Most threads only look up stored signatures, with no lock and no allocation.
 * The signer thread alone passes a `maker`, and so also makes and stores the missing signatures.
 */
#pragma once

#include "base/counter.h"
#include "dns/builder.h"
#include "dnssec/signatures.h"

/*
 * In seconds. A signature is served for at most DNSSEC_FRESH after it was made, and is valid for
 * DNSSEC_SKEW more at each end, to allow for validators' clocks. So a signature made at 12:00 is
 * served until 24:00 at the latest, and is valid from 06:00 that day to 06:00 the next.
 */
#define DNSSEC_SKEW  21600U
#define DNSSEC_FRESH 43200U

#define DNSSEC_TYPES_MAX 272 /* the most RRsets of one name, as in an answer to ANY */

#define DNSSEC_MAKER_COUNTERS(X)                                                  \
    X(signatures_made)                                                            \
    X(denials_signed)     /* signatures made for NSEC records */                  \
    X(signatures_evicted) /* evicted while still fresh; NSEC's are not counted */ \
    X(signatures_failed)

/* The state of the one thread that makes signatures. */
struct dnssec_maker {
    uint32_t wall; /* the current time, in seconds since 1970 */
    struct {
        DNSSEC_MAKER_COUNTERS(COUNTER_FIELD)
    } counters;
};

/*
 * The stored signatures. A client can ask for any number of made-up names, so the signatures of
 * NSEC records have tables of their own, where they cannot evict those of real records.
 */
struct dnssec_store {
    struct signatures records;       /* for every type but NSEC */
    struct signatures missing_types; /* for NSEC records of names that exist */
    struct signatures missing_names; /* for NSEC records of names that do not */
};

/* The parameters for signing one reply. */
struct dnssec_signing {
    const struct dnssec_keys *keys;
    struct dnssec_store *store;
    struct dnssec_maker *maker; /* NULL to use only stored signatures */
    uint32_t ttl;               /* the RRSIG's Original TTL: no record's TTL is higher */
    msec_t now;
    msec_t fresh_until; /* output: lowered to the earliest of the signatures used */
    bool name_exists;   /* chooses the table for an NSEC record's signature */
};

/* Returns the bytes that one RRSIG record of the zone `apex` takes in a message. */
size_t dnssec_rrsig_size(const struct dns_name *apex);

/* DNSSEC_MISSING: a signature is not stored, and there is no `maker` or signing failed. */
enum dnssec_outcome { DNSSEC_SIGNED, DNSSEC_MISSING, DNSSEC_NO_ROOM };

/*
 * Appends an RRSIG by each key for each RRset from offset `start` to the end of the message. All of
 * those records must belong to `owner`. `apex` is their zone, in lower case. Unless the outcome is
 * DNSSEC_SIGNED, some RRSIG records may have been left out.
 */
enum dnssec_outcome dnssec_put_rrsigs(struct dnssec_signing *signing, struct dns_builder *builder,
                                      enum dns_section section, size_t start,
                                      const struct dns_name *owner, const struct dns_name *apex);
