/*
 * SipHash-2-4, for keyed hashes that are sent to clients, such as DNS cookies. The hash in
 * base/hash.h is not a MAC, so its values must stay inside the process.
 *
 * A `struct siphash` belongs to one thread, which may be a worker: after siphash_init(), hashing
 * takes no lock and allocates nothing.
 */
#pragma once

#include <openssl/types.h>

#include "base/util.h"

#define SIPHASH_KEY_LEN 16
#define SIPHASH_LEN     8

/* OpenSSL's state, which is reused for each digest. */
struct siphash {
    EVP_MAC_CTX *context;
};

/* Returns false if OpenSSL fails. The caller must call siphash_free() in either case. */
bool siphash_init(struct siphash *siphash);
void siphash_free(struct siphash *siphash);

/* Writes the hash of `data` under `key` to `digest`. Returns false if OpenSSL fails. */
bool siphash_digest(struct siphash *siphash, const uint8_t key[SIPHASH_KEY_LEN],
                    const uint8_t *data, size_t len, uint8_t digest[SIPHASH_LEN]);
