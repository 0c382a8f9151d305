/* DNSSEC keys, a signature store and a signature maker for tests. For the test's main thread. */
#pragma once

#include "dnssec/rrsig.h"
#include "support/values.h"

/* The first key of RFC 8080 6, with the tag 3613. */
#define EXAMPLE_SECRET "'82260384628080122645190204142262'"

extern struct dnssec_store test_store;
extern struct dnssec_maker test_maker;

/* Adds the Ed25519 key with this secret to `keys`, and resets `test_store` and `test_maker`. */
void add_key(struct dnssec_keys *keys, struct bytes secret);
