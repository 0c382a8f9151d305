/* The private half of a key. A failure with no other cause given is a lack of memory. */
#pragma once

#include "dnssec/key.h"

#define DNSSEC_SECRET_LEN 32 /* with either algorithm */
#define DNSSEC_PROTOCOL   3

EVP_PKEY *dnssec_secret_new(enum dnssec_algorithm algorithm);

/* Clears `is_valid` if the bytes are no number that P-256 allows. */
EVP_PKEY *dnssec_secret_import(enum dnssec_algorithm algorithm, const uint8_t *bytes, size_t len,
                               bool *is_valid);

bool dnssec_secret_export(const struct dnssec_key *key, uint8_t bytes[DNSSEC_SECRET_LEN]);

/* It takes a reference to `secret`. It also fails for one of another algorithm. */
bool dnssec_key_of(struct dnssec_key *key, EVP_PKEY *secret, uint16_t flags);
