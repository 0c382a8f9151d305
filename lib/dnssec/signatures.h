/*
 * A fixed-size cache of signatures, looked up by a keyed digest of the signed data. Clients that
 * see different subsets of an RRset therefore get different signatures. A changed RRset needs no
 * invalidation: it has a new digest, and the old signature is never looked up again.
 *
 * Only the signer thread writes. Any thread may read, without a lock.
 */
#pragma once

#include <stdatomic.h>

#include "base/timer.h"
#include "dnssec/key.h"

struct signature {
    msec_t fresh_until; /* the signature is not served from this time on */
    uint32_t inception; /* this and `expiration` are the RRSIG's fields */
    uint32_t expiration;
    uint8_t bytes[DNSSEC_SIGNATURE_LEN];
};

struct signatures {
    struct signature_bucket *buckets;
    size_t bucket_count;
    _Atomic uint64_t generation; /* only signatures stored in this generation are found */
};

/* Returns the bytes of memory for a table of `count` signatures. */
size_t signatures_size(size_t count);

/* `memory` is zeroed, and has signatures_size(count) bytes. */
void signatures_init(struct signatures *table, void *memory, size_t count);

/*
 * Copies the signature for `digest` to `found`. Returns false if none is stored, if the stored one
 * has passed `fresh_until`, or if the writer is changing its slot.
 */
bool signatures_find(const struct signatures *table, uint64_t digest, msec_t now,
                     struct signature *found);

/* Stores a signature. Returns true if that evicted a fresh one, the oldest in its bucket. */
bool signatures_put(struct signatures *table, uint64_t digest, const struct signature *signature,
                    msec_t now);

/* Invalidates every stored signature, in constant time. */
void signatures_forget(struct signatures *table);
