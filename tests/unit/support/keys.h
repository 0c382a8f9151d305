/* DNSSEC keys for tests. */
#pragma once

#include "dnssec/rrsig.h"
#include "support/values.h"

/* The first key of RFC 8080 6, with the tag 3613. */
#define EXAMPLE_SECRET "'82260384628080122645190204142262'"

extern struct dnssec_store test_store;
extern struct dnssec_maker test_maker;

/* Adds an Ed25519 key, and empties the store and the maker's counters. */
void add_key(struct dnssec_keys *keys, struct bytes secret);
