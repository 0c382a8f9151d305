#include "dns/query.h"

#include "support/messages.h"

#define QUESTION "<Ab.example> 0001 0001"
#define OPT      "00 0029 04d0 00000000 []"

static struct dns_query query;

static bool parse(const char *after_id)
{
    struct bytes message = bytes("beef %s", after_id);
    return dns_query_parse(message.data, message.len, &query);
}

static struct bytes reply_to_query(void)
{
    static uint8_t buffer[DNS_UDP_MIN];
    struct dns_builder reply;
    dns_reply_start(&reply, &query, buffer, sizeof(buffer));
    return (struct bytes){buffer, dns_reply_finish(&reply, &query, query.error, NULL, 1232)};
}

static void assert_reply(const char *after_id)
{
    struct bytes reply = reply_to_query();
    assert_bytes(reply.data, reply.len, "beef %s", after_id);
}

/* RFC 8906 8.1.3: RD and CD are copied, and Z is not. */
TEST(a_plain_query_gets_its_question_back_and_no_opt)
{
    assert_true(parse("07f0 0001 0000 0000 0000" QUESTION));
    assert_false(query.edns);
    assert_int_equal(query.udp_size, 512);
    assert_reply("8110 0001 0000 0000 0000" QUESTION);
}

/* RFC 8906 8.2.3, 8.2.4 and 8.2.8. */
TEST(edns_keeps_do_and_drops_unknown_flags_and_options)
{
    assert_true(
        parse("0000 0001 0000 0000 0001" QUESTION "00 0029 1000 0000 8040 0006 0064 [abcd]"));
    assert_int_equal(query.udp_size, 4096);
    assert_reply("8000 0001 0000 0000 0001" QUESTION "00 0029 04d0 0000 8000 []");
}

/* RFC 6891 6.2.3. */
TEST(a_size_below_512_means_512)
{
    assert_true(parse("0000 0001 0000 0000 0001" QUESTION "00 0029 0064 00000000 []"));
    assert_int_equal(query.udp_size, 512);
}

/* RFC 6891 6.1.3. */
TEST(a_later_edns_version_gets_badvers_in_version_0)
{
    assert_true(parse("0000 0001 0000 0000 0001" QUESTION "00 0029 04d0 0001 0000 [ff]"));
    assert_reply("8000 0001 0000 0000 0001" QUESTION "00 0029 04d0 0100 0000 []");
}

TEST(malformed_queries_get_formerr)
{
    static const char *const bodies[] = {
        "0000 0000 0000 0000",
        "0001 0000 0000 0000",
        "0001 0000 0000 0000 c00c 0001 0001",
        "0001 0000 0000 0000 <a> 0001 00",
        "0002 0000 0000 0000" QUESTION QUESTION,
        "0001 0000 0000 0000" QUESTION "00",
        "0001 ffff 0000 0000" QUESTION,
        "0001 0001 0000 0000" QUESTION OPT,
        "0001 0000 0000 0002" QUESTION OPT OPT,
        "0001 0000 0000 0001" QUESTION "<a> 0029 04d0 00000000 []",
        "0001 0000 0000 0001" QUESTION "00 0029 04d0 00000000 0001",
    };
    FOR_EACH(body, bodies) {
        assert_true(parse(text("0000 %s", *body)));
        assert_int_equal(header_of(reply_to_query()).flags, DNS_QR | DNS_FORMERR);
    }
}

/* RFC 6891 7: the OPT record distinguishes this FORMERR from that of a server without EDNS. */
TEST(a_broken_option_gets_formerr_with_an_opt)
{
    assert_true(parse("0000 0001 0000 0000 0001" QUESTION "00 0029 04d0 00000000 [000a 0008 00]"));
    assert_reply("8001 0001 0000 0000 0001" QUESTION OPT);
}

/* RFC 8906 8.1.4. */
TEST(other_opcodes_get_notimp_whatever_follows)
{
    assert_true(parse("7800 0000 0000 0000 0000"));
    assert_reply("f804 0000 0000 0000 0000");
    assert_true(parse("2800 0001 0000 0000 0001" QUESTION OPT));
    assert_reply("a804 0001 0000 0000 0001" QUESTION OPT);
}

TEST(responses_and_messages_shorter_than_a_header_get_no_reply)
{
    assert_false(parse("8000 0001 0000 0000 0000" QUESTION));
    assert_false(parse("0000 0001 0000 0000 00"));
}

TEST(a_full_reply_still_has_room_for_its_opt)
{
    assert_true(parse("0000 0001 0000 0000 0001" QUESTION OPT));
    uint8_t buffer[DNS_UDP_MIN];
    static const uint8_t zeros[DNS_UDP_MIN];
    struct dns_builder reply;
    dns_reply_start(&reply, &query, buffer, sizeof(buffer));
    size_t len = sizeof(zeros);
    while (!dns_put_record(&reply, DNS_ANSWER, name("."), 65280, DNS_IN, 1, zeros, len))
        len--;
    assert_int_equal(dns_reply_finish(&reply, &query, DNS_NOERROR, NULL, 1232), 512);
    assert_bytes(buffer + 501, 11, OPT);
}

TEST(any_mutation_gets_a_well_formed_reply_or_none)
{
    struct prng prng = {5};
    unsigned seen[DNS_BADVERS + 1] = {0};
    const char *valid =
        "beef 0100 0001 0001 0000 0001" QUESTION "c00c 0001 0001 00000001 [01020304]"
        "00 0029 04d0 00000000 [000a 0002 0102]";
    for (int round = 0; round < 30000; round++) {
        struct bytes message = bytes_mutate(bytes("%s", valid), &prng);
        if (!dns_query_parse(message.data, message.len, &query))
            continue;
        struct dns_header header = header_of(reply_to_query());
        assert_int_equal(header.id, load_u16(message.data));
        assert_true(query.error != DNS_NOERROR || header.counts[DNS_QUESTION] == 1);
        seen[query.error]++;
    }
    assert_true(seen[DNS_NOERROR] && seen[DNS_FORMERR] && seen[DNS_NOTIMP] && seen[DNS_BADVERS]);
}
