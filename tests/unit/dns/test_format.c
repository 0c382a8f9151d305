#include "dns/format.h"

#include "dns/query.h"
#include "support/messages.h"

static void assert_shown(uint16_t type, const char *rdata, const char *expected)
{
    struct bytes data = bytes("%s", rdata);
    char text[DNS_RDATA_TEXT_SIZE(64)];
    assert_string_equal(dns_rdata_format(type, data.data, data.len, text), expected);
}

TEST(every_type_reads_back_as_it_is_written)
{
    for (uint32_t type = 0; type <= UINT16_MAX; type++) {
        char text[DNS_TYPE_TEXT_SIZE];
        uint16_t parsed = 0;
        assert_true(dns_type_parse(dns_type_format((uint16_t)type, text), &parsed));
        assert_int_equal(parsed, type);
    }
    uint16_t type = 0;
    assert_true(dns_type_parse("srv", &type) && type == DNS_SRV);
    assert_false(dns_type_parse("TYPE65536", &type) || dns_type_parse("TYPE", &type));
}

TEST(rdata_stays_text_whatever_its_bytes)
{
    assert_shown(DNS_AAAA, "(2001:db8::1)", "2001:db8::1");
    assert_shown(DNS_SRV, "0001 0002 0277 03 'a.' 1b <b>", "1 2 631 a\\.\\027.b");
    assert_shown(DNS_TXT, "04 'a\"' 0a ff 00", "\"a\\\"\\010\\255\" \"\"");
    assert_shown(999, "00ff", "\\# 2 00ff");
    assert_shown(999, "", "\\# 0");
}

TEST(a_reply_is_padded_to_a_block_or_to_what_fits)
{
    const char *head = "beef 8400 0001 0000 0000 0001 <a> 0001 0001 00 0029 04d0 00000000";
    struct bytes reply = bytes("%s [] %s", head, repeat("ee", 600));
    size_t len = reply.len - 600;
    assert_int_equal(dns_reply_pad(reply.data, len, len + 3), len);
    assert_false(dns_message_has(reply.data, len, DNS_OPTION_PADDING));
    assert_bytes(reply.data, dns_reply_pad(reply.data, len, reply.len), "%s [000c [%s]]", head,
                 repeat("00", 468 - len - 4));
    assert_true(dns_message_has(reply.data, 468, DNS_OPTION_PADDING));
}
