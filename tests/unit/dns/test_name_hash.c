#include "dns/name_hash.h"

#include <ctype.h>

#include "support/values.h"

static struct dns_name_hash_secret secret;

static uint64_t key_of(dns_name_hash_fn *make, uint8_t key[DNS_NAME_HASH_KEY_SIZE],
                       const uint8_t *name, size_t len)
{
    memset(key, 0xaa, DNS_NAME_HASH_KEY_SIZE);
    return make(key, name, len, &secret);
}

TEST(the_vector_key_is_the_scalar_one_whatever_follows_the_name)
{
    struct prng prng = {1};
    uint8_t name[DNS_NAME_HASH_KEY_SIZE];
    uint8_t keys[2][DNS_NAME_HASH_KEY_SIZE];
    dns_name_hash_secret_init(&secret);
    for (size_t round = 0; round < 20000; round++) {
        size_t len = 1 + round % DNS_NAME_MAX;
        FOR_EACH(byte, name)
            *byte = (uint8_t)prng_next(&prng);
        uint64_t hash = key_of(dns_name_hash_scalar, keys[0], name, len);
        for (size_t i = 0; i < len; i++) {
            assert_int_equal(keys[0][i], tolower(name[i]));
            name[i] = (uint8_t)(prng_below(&prng, 2) ? toupper(name[i]) : name[i]);
        }
        memset(name + len, (int)round, sizeof(name) - len);
        assert_int_equal(key_of(dns_name_hash_choose(), keys[1], name, len), hash);
        assert_memory_equal(keys[0], keys[1], DNS_NAME_HASH_KEY_SIZE);
        name[prng_below(&prng, (uint32_t)len)] ^= 0x80;
        assert_int_not_equal(key_of(dns_name_hash_choose(), keys[1], name, len), hash);
    }
}
