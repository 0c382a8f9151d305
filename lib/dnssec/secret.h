/*
 * Generates, imports and exports DNSSEC private keys. Any thread but a worker may call. A function
 * returns NULL or false when memory runs out, and for any other cause that its comment gives.
 */
#pragma once

#include "dnssec/key.h"

#define DNSSEC_SECRET_LEN 32 /* with either algorithm */
#define DNSSEC_PROTOCOL   3

/* Generates a key pair, which the caller frees with EVP_PKEY_free(). */
EVP_PKEY *dnssec_secret_new(enum dnssec_algorithm algorithm);

/*
 * Makes a key pair from a raw private key. For ECDSA, fails and sets `*is_valid` to false if the
 * number is 0 or is not below the order of P-256.
 */
EVP_PKEY *dnssec_secret_import(enum dnssec_algorithm algorithm, const uint8_t *bytes, size_t len,
                               bool *is_valid);

/* Writes the raw private key. The caller should wipe `bytes` after use. */
bool dnssec_secret_export(const struct dnssec_key *key, uint8_t bytes[DNSSEC_SECRET_LEN]);

/*
 * Fills in `key` from a key pair and the DNSKEY `flags`, and takes a reference to `secret`. Fails
 * if the pair's algorithm is not supported.
 */
bool dnssec_key_of(struct dnssec_key *key, EVP_PKEY *secret, uint16_t flags);
