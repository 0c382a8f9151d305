/* Finding an EDNS option in any message, and padding a reply (RFC 7830, RFC 8467). */
#include "dns/query.h"
#include "support/messages.h"

#define HEAD "beef 8400 0001 0001 0000 0001 <a.example> 0010 0001 c00c 0010 0001 0000000a"
#define OPT  "00 0029 04d0 00000000"

static bool has(const char *rest, enum dns_option option)
{
    struct bytes message = bytes(HEAD "%s", rest);
    return dns_message_has(message.data, message.len, option);
}

TEST(an_option_is_found_among_others_and_before_a_damaged_one)
{
    assert_true(has("[00]" OPT "[fde9 [01] 000b [] 000c [00]]", DNS_OPTION_TCP_KEEPALIVE));
    assert_true(has("[00]" OPT "[000b [] 000c 0009 00]", DNS_OPTION_TCP_KEEPALIVE));
}

TEST(what_only_looks_like_the_option_is_not_found)
{
    assert_false(has("[00]" OPT "[000c [000b 0000]]", DNS_OPTION_TCP_KEEPALIVE));
    assert_false(has("[00]" OPT "[002b [] 004b [] 010b []]", DNS_OPTION_TCP_KEEPALIVE));
    assert_false(has("[000b []]" OPT "[]", DNS_OPTION_TCP_KEEPALIVE));
}

TEST(a_message_that_is_cut_short_has_no_option)
{
    struct bytes whole = bytes(HEAD "[00]" OPT "[000b []]");
    for (size_t len = 1; len < whole.len; len++)
        assert_false(
            dns_message_has(bytes_copy(whole.data, len).data, len, DNS_OPTION_TCP_KEEPALIVE));
}

static struct bytes padded(struct bytes reply, size_t cap)
{
    static uint8_t buffer[2000];
    memset(buffer, 0xff, sizeof(buffer));
    memcpy(buffer, reply.data, reply.len);
    size_t len = dns_reply_pad(buffer, reply.len, cap);
    assert_int_equal(buffer[len], 0xff);
    return bytes_copy(buffer, len);
}

TEST(a_reply_of_any_length_is_padded_to_the_next_block_and_keeps_its_options)
{
    for (size_t filler = 1; filler < 1000; filler++) {
        const char *head = text(HEAD "[%s]" OPT, repeat("00", filler));
        struct bytes reply = bytes("%s [000f [0012]]", head);
        struct bytes result = padded(reply, 1999);
        assert_int_equal(result.len % 468, 0);
        assert_in_range(result.len - reply.len, 4, 4 + 467);
        assert_bytes(result.data, result.len, "%s [000f [0012] 000c [%s]]", head,
                     repeat("00", result.len - reply.len - 4));
    }
}

TEST(padding_stops_at_the_size_limit)
{
    struct bytes reply = bytes(HEAD "[00]" OPT "[]");
    struct bytes result = padded(reply, reply.len + 6);
    assert_bytes(result.data, result.len, HEAD "[00]" OPT "[000c [0000]]");
}

TEST(a_reply_without_edns_is_not_padded)
{
    struct bytes reply = bytes("beef 8400 0001 0000 0000 0000 <a.example> 0010 0001");
    assert_int_equal(padded(reply, 1000).len, reply.len);
}
