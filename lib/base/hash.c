#include "base/hash.h"

#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

static _Alignas(CACHE_LINE) uint8_t secret[HASH_KEY_LEN];

_Static_assert(HASH_KEY_LEN >= XXH3_SECRET_SIZE_MIN, "xxHash needs a longer key");

void hash_set_key(const uint8_t key[HASH_KEY_LEN])
{
    memcpy(secret, key, sizeof(secret));
}

uint64_t hash_bytes(const void *data, size_t len)
{
    return XXH3_64bits_withSecret(data, len, secret, sizeof(secret));
}
