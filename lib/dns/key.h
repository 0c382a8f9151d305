/*
 * A name as the key of a table: case-folded and hashed in one pass, with vector instructions where
 * the processor has them. The bytes need not be a valid name; such a key just equals none that is.
 */
#pragma once

#include "dns/name.h"

#define DNS_KEY_STEP 32 /* bytes are read, and written, in steps of this many */
#define DNS_KEY_SIZE 256

/* The hash is NH, as in UMAC: with a random secret, strangers cannot make two names collide. */
struct dns_key_secret {
    uint32_t words[DNS_KEY_SIZE / 4];
};

/* From the key of base/hash.h. */
void dns_key_secret_init(struct dns_key_secret *secret);

/*
 * Folds 1 to DNS_NAME_MAX bytes into `key`, with zeros up to the next step, and returns their hash.
 * `name` must be readable up to that step.
 */
typedef uint64_t dns_key_fn(uint8_t key[DNS_KEY_SIZE], const uint8_t *name, size_t len,
                            const struct dns_key_secret *secret);

dns_key_fn dns_key_scalar;

/* The fastest that this processor has. All give the same result. */
dns_key_fn *dns_key_choose(void);
