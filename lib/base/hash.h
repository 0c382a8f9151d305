/*
 * The hash function for every table whose keys come from the network. The hash is keyed with a
 * secret, so an attacker cannot choose keys that fall in one bucket. Any thread may call
 * hash_bytes() and hash_with().
 */
#pragma once

#include "base/util.h"

#define HASH_KEY_LEN 192

/* Sets the secret. Call once with random bytes, before any table is made or thread started. */
void hash_set_key(const uint8_t key[HASH_KEY_LEN]);

uint64_t hash_bytes(const void *data, size_t len);

/* Returns `hash` combined with a small number, such as a link id or a record type. */
static inline uint64_t hash_with(uint64_t hash, uint64_t value)
{
    hash = (hash ^ value) * 0x9e3779b97f4a7c15U;
    return hash ^ hash >> 32;
}
