#include "support/keys.h"

#include <openssl/evp.h>

#include "dnssec/secret.h"

#define KEPT 512

struct dnssec_store test_store;
struct dnssec_maker test_maker;

void add_key(struct dnssec_keys *keys, struct bytes secret)
{
    static uint64_t memory[3][KEPT * 16];
    EVP_PKEY *key = EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, secret.data, secret.len);
    assert_true(dnssec_key_of(&keys->all[keys->count++], key, 257));
    EVP_PKEY_free(key);

    assert_true(signatures_size(KEPT) <= sizeof(memory[0]));
    memset(memory, 0, sizeof(memory));
    signatures_init(&test_store.records, memory[0], KEPT);
    signatures_init(&test_store.missing_types, memory[1], KEPT);
    signatures_init(&test_store.missing_names, memory[2], KEPT);
    test_maker = (struct dnssec_maker){.wall = 1800000000};
}
