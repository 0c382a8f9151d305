#include "net/checksum.h"

#include "support/values.h"

TEST(sums_the_example_of_rfc_1071)
{
    assert_int_equal(checksum_add(0, bytes("0001 f203 f4f5 f6f7").data, 8), 0xddf2);
}

TEST(agrees_with_the_definition_at_every_length_and_alignment)
{
    struct prng prng = {7};
    uint8_t data[200];
    FOR_EACH(byte, data)
        *byte = (uint8_t)prng_next(&prng);
    for (size_t start = 0; start < 8; start++) {
        uint32_t sum = 0xfff0;
        for (size_t len = 1; start + len <= sizeof(data); len++) {
            sum += (uint32_t)data[start + len - 1] << (len % 2 ? 8 : 0);
            sum = (sum & 0xffff) + (sum >> 16);
            assert_int_equal(checksum_add(0xfff0, data + start, len), sum);
        }
    }
}

TEST(fills_and_checks_an_ipv4_header)
{
    struct bytes header = bytes("4500 0073 0000 4000 4011 1234 c0a80001 c0a800c7");
    assert_false(checksum_ok(0, header.data, header.len));
    checksum_fill(0, header.data, header.len, 10);
    assert_int_equal(load_u16(header.data + 10), 0xb861);
    assert_true(checksum_ok(0, header.data, header.len));
}

TEST(the_pseudo_header_covers_addresses_protocol_and_length)
{
    assert_int_equal(checksum_pseudo(ip("1.0.0.2"), ip("3.0.0.4"), 17, 32), 0x0406 + 17 + 32);
    assert_int_equal(checksum_pseudo(ip("100::2"), ip("300::4"), 58, 32), 0x0406 + 58 + 32);
}
