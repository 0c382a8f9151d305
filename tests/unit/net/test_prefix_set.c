#include "net/prefix_set.h"

#include "support/values.h"

static struct ip_addr random_address(struct prng *prng)
{
    struct ip_addr addr = {.family = (uint8_t)prng_below(prng, IP_FAMILIES)};
    store_u16(addr.bytes, (uint16_t)prng_below(prng, 1024));
    return addr;
}

static bool covers(const struct ip_prefix *candidate, const struct ip_addr *addr)
{
    int differing = load_u16(candidate->addr.bytes) ^ load_u16(addr->bytes);
    return candidate->addr.family == addr->family && differing >> (16 - candidate->len) == 0;
}

TEST(agrees_with_a_linear_search)
{
    struct prng prng = {6};
    for (size_t round = 0; round < 400; round++) {
        struct ip_prefix prefixes[40];
        size_t count = round % ARRAY_LEN(prefixes);
        for (size_t i = 0; i < count; i++) {
            prefixes[i].addr = random_address(&prng);
            prefixes[i].len = (uint8_t)(7 + prng_below(&prng, 10));
        }
        struct prefix_set set;
        assert_true(prefix_set_init(&set, prefixes, count));
        for (int probe = 0; probe < 300; probe++) {
            struct ip_addr addr = random_address(&prng);
            bool expected = false;
            for (size_t i = 0; i < count; i++)
                expected |= covers(&prefixes[i], &addr);
            assert_int_equal(prefix_set_contains(&set, &addr), expected);
        }
        prefix_set_free(&set);
    }
}

TEST(a_zero_length_prefix_covers_only_its_own_family)
{
    struct prefix_set set;
    assert_true(prefix_set_init(&set, prefix("0.0.0.0/0"), 1));
    assert_true(prefix_set_contains(&set, ip("255.255.255.255")));
    assert_false(prefix_set_contains(&set, ip("::")));
    prefix_set_free(&set);
}
