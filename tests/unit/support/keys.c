#include "support/keys.h"

#include <openssl/evp.h>

#include "dnssec/secret.h"

#define SIGNATURES_MAX 512

struct dnssec_store test_store;
struct dnssec_maker test_maker;

void add_key(struct dnssec_keys *keys, struct bytes secret)
{
    static uint64_t memory[3][SIGNATURES_MAX * 16];
    EVP_PKEY *key = EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, secret.data, secret.len);
    assert_true(dnssec_key_of(&keys->all[keys->count++], key, 257));
    EVP_PKEY_free(key);

    assert_true(signatures_size(SIGNATURES_MAX) <= sizeof(memory[0]));
    memset(memory, 0, sizeof(memory));
    signatures_init(&test_store.records, memory[0], SIGNATURES_MAX);
    signatures_init(&test_store.missing_types, memory[1], SIGNATURES_MAX);
    signatures_init(&test_store.missing_names, memory[2], SIGNATURES_MAX);
    test_maker = (struct dnssec_maker){.wall = 1800000000};
}
