/*
 * Signatures, by a keyed digest of what they sign. So each view of a set has its own, and a change
 * needs no notice: the old signature is just never asked for again.
 *
 * One thread writes. Any may read, and takes no lock.
 */
#pragma once

#include <stdatomic.h>

#include "base/timer.h"
#include "dnssec/key.h"

struct signature {
    msec_t fresh_until;
    uint32_t inception;
    uint32_t expiration;
    uint8_t bytes[DNSSEC_SIGNATURE_LEN];
};

struct signatures {
    struct signature_bucket *buckets;
    size_t bucket_count;
    _Atomic uint64_t generation; /* those of an earlier one are not found */
};

size_t signatures_size(size_t count);

/* `memory` is zeroed, and has signatures_size(count) bytes. */
void signatures_init(struct signatures *table, void *memory, size_t count);

/* False if there is none that is fresh. */
bool signatures_find(const struct signatures *table, uint64_t digest, msec_t now,
                     struct signature *found);

/* True if a fresh one had to make way; it is the oldest in its bucket. */
bool signatures_put(struct signatures *table, uint64_t digest, const struct signature *signature,
                    msec_t now);

void signatures_forget(struct signatures *table);
