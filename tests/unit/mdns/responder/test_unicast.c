/* Replies to QU questions, direct queries and legacy queriers. */
#include "support/responder.h"

#include "base/rate.h"

#define OWN    "192.0.2.1"
#define LEGACY ALICE "@4000"
#define EDNS   "00 0029 04d0 00000000 0000" /* takes 1,232 bytes */

static int set_up(void **state)
{
    responder_set_up(state);
    publish(ONE);
    settle();
    return 0;
}

#define PUBLISHED_TEST(title) TEST_WITH(title, set_up, responder_tear_down)

/* `to` is NULL for the group. */
static void assert_one_packet(const char *to)
{
    advance(SECONDS(2));
    assert_int_equal(responding.count, 1);
    assert_int_equal(responding.sent[0].unicast, to != NULL);
    if (to)
        assert_string_equal(ip_endpoint_format(&responding.sent[0].to, (char[IP_TEXT_SIZE]){0}),
                            to);
}

/* RFC 6762 5.4. */
PUBLISHED_TEST(a_qu_question_gets_a_unicast_reply_after_the_usual_delay)
{
    msec_t asked = elapsed();
    receive(ALICE, query(QU));
    assert_one_packet(ALICE "@5353");
    assert_in_range(responding.sent[0].at - asked, 20, 120);
    assert_bytes(responding.sent[0].message.data, 6, "0000 8400 0000");
    assert_answers(0, ONE);
    assert_responder(unicast_sent, 1);
}

PUBLISHED_TEST(a_record_not_multicast_for_a_quarter_of_its_ttl_is_multicast_instead)
{
    advance(SECONDS(4500 / 4) - elapsed());
    receive(ALICE, query(QU));
    assert_one_packet(ALICE "@5353");
    settle();
    receive(ALICE, query(QU));
    assert_one_packet(NULL);
    settle();
    receive(ALICE, query(QU));
    assert_one_packet(ALICE "@5353");
}

/* RFC 6762 11. */
PUBLISHED_TEST(a_qu_question_from_another_subnet_is_answered_by_multicast)
{
    receive("203.0.113.9", query(QU));
    assert_one_packet(NULL);
}

PUBLISHED_TEST(a_record_that_is_asked_for_both_ways_is_only_multicast)
{
    receive(ALICE, bytes("0000 0000 0002 0000 0000 0000" QM QU));
    assert_one_packet(NULL);
}

PUBLISHED_TEST(a_unicast_reply_leaves_out_known_answers_from_every_packet)
{
    struct rr six = RR(BROWSE, DNS_PTR, 4500, "<Six.example>");
    publish(TWO);
    publish(six);
    settle();
    receive("fe80::9", message_of(DNS_TC, QU, RECORDS(ONE)));
    advance(300);
    receive("fe80::9", query_knowing(NULL, six));
    assert_one_packet("fe80::9@5353");
    assert_answers(0, TWO);
}

RESPONDER_TEST(a_long_unicast_reply_is_split_and_what_passes_its_rate_is_multicast)
{
    publish_many(1000);
    settle();
    receive(ALICE, query(QU));
    advance(SECONDS(5));
    assert_int_equal(answers_sent(), 1000);
    for (size_t i = 0; i < responding.count; i++)
        assert_int_equal(responding.sent[i].unicast, i < RESPONDER_RATE / 4);
    assert_responder(unicast_limited, 1);
}

/* RFC 6762 5.5. */
PUBLISHED_TEST(a_direct_query_counts_as_qu_and_is_ignored_from_another_subnet)
{
    receive_at(OWN, "203.0.113.9", query(QM));
    receive_at(OWN, "203.0.113.9@4000", query(QM));
    receive_at(OWN, ALICE, query(QM));
    assert_one_packet(ALICE "@5353");
    assert_responder(ignored, 2);
}

/* RFC 6762 6.7. */
PUBLISHED_TEST(a_legacy_query_gets_a_conventional_reply_at_once_with_a_short_ttl)
{
    receive(LEGACY, bytes("abcd 0100 0001 0000 0000 0000 <B._dns-sd._udp.local> 000c 0001"));
    assert_int_equal(responding.count, 1);
    assert_one_packet(LEGACY);
    assert_bytes(responding.sent[0].message.data, responding.sent[0].message.len,
                 "abcd 8500 0001 0001 0000 0000 <B._dns-sd._udp.local> 000c 0001"
                 "01'b' c00e 000c 0001 0000000a [<One.example>]");
}

/* RFC 6762 18.14. */
PUBLISHED_TEST(a_legacy_reply_repeats_every_question_and_compresses_no_srv_target)
{
    publish(RR("s.local", DNS_SRV, 5, "0000 0000 0050 <s.local>"));
    settle();
    receive(LEGACY,
            bytes("abcd 0000 0002 0000 0000 0000 <s.local> 0021 0001 01'x' c00e 0001 0001"));
    assert_bytes(responding.sent[0].message.data, responding.sent[0].message.len,
                 "abcd 8400 0002 0001 0000 0000 <s.local> 0021 0001 01'x' c00e 0001 0001"
                 "c00c 0021 0001 00000005 [0000 0000 0050 <s.local>]");
}

/* RFC 6762 18.5. */
RESPONDER_TEST(a_legacy_reply_is_cut_at_the_size_that_the_querier_takes)
{
    publish_many(10);
    settle();
    receive(LEGACY, query(QM));
    receive(LEGACY, bytes("0000 0000 0001 0000 0000 0001" QM EDNS));
    struct dns_header plain = header_of(responding.sent[0].message);
    assert_in_range(responding.sent[0].message.len, 512 - 70, 512);
    assert_true(plain.flags & DNS_TC);
    struct dns_header larger = header_of(responding.sent[1].message);
    assert_false(larger.flags & DNS_TC);
    assert_int_equal(larger.counts[DNS_ANSWER], 10);
    assert_int_equal(larger.counts[DNS_ADDITIONAL], 1);
}

PUBLISHED_TEST(a_legacy_querier_gets_nothing_without_an_answer_or_a_way_back)
{
    receive(LEGACY, query("<other.local> 000c 0001"));
    receive(LEGACY, query_knowing(QM, ONE));
    receive("0.0.0.0@4000", query(QM));
    receive("127.0.0.1@4000", query(QM));
    receive("224.0.0.1@4000", query(QM));
    responding.room[IP_V4] = 0;
    receive(LEGACY, query(QM));
    advance(SECONDS(5));
    assert_int_equal(responding.count, 0);
    assert_responder(ignored, 3);
}

PUBLISHED_TEST(a_flood_of_legacy_queries_gets_a_quarter_of_the_rate_and_starves_no_multicast)
{
    for (int i = 0; i < 1000; i++)
        receive(LEGACY, query(QM));
    assert_int_equal(responding.count, RESPONDER_RATE / 4);
    assert_responder(unicast_limited, 1000 - RESPONDER_RATE / 4);
    forget_sent();
    receive(BOB, query(QU));
    advance(120);
    assert_int_equal(responding.count, 1);
    assert_false(responding.sent[0].unicast);
    advance(RATE_WINDOW);
    receive(LEGACY, query(QM));
    assert_int_equal(responding.count, 2);
}
