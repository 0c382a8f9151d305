/* The hash for every table that strangers can fill. It is keyed, so they cannot aim at a bucket. */
#pragma once

#include "base/util.h"

#define HASH_KEY_LEN 192

/* Call once with random bytes, before any table is made or thread started. */
void hash_set_key(const uint8_t key[HASH_KEY_LEN]);

uint64_t hash_bytes(const void *data, size_t len);

/* Extends a hash by a small number, such as a link or a type. */
static inline uint64_t hash_with(uint64_t hash, uint64_t value)
{
    hash = (hash ^ value) * 0x9e3779b97f4a7c15U;
    return hash ^ hash >> 32;
}
