/*
 * Turns a domain name into a key for the reply cache: converts the name to lower case and hashes it
 * in one pass, with vector instructions where the processor has them. Any thread may call.
 *
 * The bytes need not be a valid name. The key of an invalid name never equals that of a valid one.
 */
#pragma once

#include "dns/name.h"

#define DNS_NAME_HASH_STEP     32 /* bytes are read, and written, in steps of this many */
#define DNS_NAME_HASH_KEY_SIZE 256

/*
 * The hash is NH, as in UMAC. With a random secret, an attacker cannot choose names that collide.
 */
struct dns_name_hash_secret {
    uint32_t words[DNS_NAME_HASH_KEY_SIZE / 4];
};

/* Derives the secret from the key that was given to hash_set_key(). */
void dns_name_hash_secret_init(struct dns_name_hash_secret *secret);

/*
 * Copies `name`, which has 1 to DNS_NAME_MAX bytes, to `key` in lower case, pads `key` with zeros
 * to a multiple of DNS_NAME_HASH_STEP, and returns the hash. `name` must be readable up to that
 * multiple: a name of 40 bytes needs 64 readable bytes.
 */
typedef uint64_t dns_name_hash_fn(uint8_t key[DNS_NAME_HASH_KEY_SIZE], const uint8_t *name,
                                  size_t len, const struct dns_name_hash_secret *secret);

/* The portable implementation. */
dns_name_hash_fn dns_name_hash_scalar;

/*
 * Returns the fastest implementation for this processor. All implementations give the same result.
 */
dns_name_hash_fn *dns_name_hash_choose(void);
