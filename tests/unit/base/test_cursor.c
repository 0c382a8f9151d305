#include "base/cursor.h"

#include "support/values.h"

TEST(reads_in_network_order)
{
    struct reader in = reader_of(bytes("01 0203 f4050607 0809").data, 9);
    uint8_t rest[2];
    assert_int_equal(read_u8(&in), 1);
    assert_int_equal(read_u16(&in), 0x0203);
    assert_int_equal(read_u32(&in), 0xf4050607);
    read_into(&in, rest, sizeof(rest));
    assert_bytes(rest, sizeof(rest), "0809");
    assert_int_equal(reader_left(&in), 0);
    assert_false(in.failed);
}

TEST(a_failed_read_is_sticky_and_yields_zeros)
{
    struct reader in = reader_of(bytes("010203").data, 3);
    uint8_t rest[] = {9, 9};
    assert_int_equal(read_u32(&in), 0);
    assert_true(in.failed);
    assert_int_equal(read_u8(&in), 0);
    read_into(&in, rest, sizeof(rest));
    assert_bytes(rest, sizeof(rest), "0000");
}

TEST(a_huge_length_does_not_wrap)
{
    uint8_t buffer[4] = {0};
    struct reader in = reader_of(buffer, sizeof(buffer));
    struct writer out = writer_of(buffer, sizeof(buffer));
    read_u8(&in);
    write_u8(&out, 0);
    assert_null(read_bytes(&in, SIZE_MAX));
    assert_null(write_space(&out, SIZE_MAX));
}

TEST(writes_in_network_order_up_to_the_last_byte)
{
    uint8_t buffer[7];
    struct writer out = writer_of(buffer, sizeof(buffer));
    write_u8(&out, 1);
    write_u16(&out, 0x0203);
    write_u32(&out, 0xf4050607);
    assert_false(out.failed);
    assert_bytes(buffer, out.pos, "01 0203 f4050607");
}

TEST(a_failed_write_is_sticky_and_writes_nothing)
{
    uint8_t buffer[3] = {0};
    struct writer out = writer_of(buffer, sizeof(buffer));
    write_u16(&out, 0x0102);
    write_u16(&out, 0x0304);
    write_u8(&out, 5);
    assert_true(out.failed);
    assert_bytes(buffer, sizeof(buffer), "010200");
}
