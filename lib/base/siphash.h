/* SipHash-2-4, for values that are shown to strangers. The tables' hash is not made for that. */
#pragma once

#include <openssl/types.h>

#include "base/util.h"

#define SIPHASH_KEY_LEN 16
#define SIPHASH_LEN     8

/* For one thread. Once made, it takes no lock and allocates nothing. */
struct siphash {
    EVP_MAC_CTX *context;
};

/* siphash_free() is due even if this fails. */
bool siphash_init(struct siphash *siphash);
void siphash_free(struct siphash *siphash);

bool siphash_digest(struct siphash *siphash, const uint8_t key[SIPHASH_KEY_LEN],
                    const uint8_t *data, size_t len, uint8_t digest[SIPHASH_LEN]);
