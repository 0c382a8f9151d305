/* Multicast answers, and what suppresses them. */
#include "support/responder.h"

#include "base/rate.h"

static int set_up(void **state)
{
    responder_set_up(state);
    publish(ONE);
    publish(TWO);
    settle();
    return 0;
}

#define PUBLISHED_TEST(title) TEST_WITH(title, set_up, responder_tear_down)

/* Returns the number of answers that the message causes. */
static size_t answers_to(struct bytes message)
{
    settle();
    receive(ALICE, message);
    advance(SECONDS(5));
    return answers_sent();
}

static void assert_delays_span(uint16_t flags, msec_t least, msec_t most)
{
    msec_t shortest = MSEC_NEVER;
    msec_t longest = 0;
    for (int i = 0; i < 1000; i++) {
        settle();
        msec_t asked = elapsed();
        receive(ALICE, message_of(flags, QM, NULL, 0));
        advance(SECONDS(1));
        assert_int_equal(responding.count, 1);
        shortest = MIN(shortest, responding.sent[0].at - asked);
        longest = MAX(longest, responding.sent[0].at - asked);
    }
    assert_int_equal(shortest, least);
    assert_int_equal(longest, most);
}

PUBLISHED_TEST(answers_after_20_to_120_ms)
{
    assert_delays_span(0, 20, 120);
}

PUBLISHED_TEST(answers_a_truncated_query_after_400_to_500_ms)
{
    assert_delays_span(DNS_TC, 400, 500);
}

/* RFC 6762 6 and 18.1. */
PUBLISHED_TEST(an_answer_goes_to_the_group_of_the_querys_family_with_no_id_or_question)
{
    receive("fe80::9", bytes("1234 0530 0001 0000 0000 0000" QM));
    advance(SECONDS(5));
    assert_int_equal(responding.count, 1);
    assert_false(responding.sent[0].unicast);
    assert_int_equal(responding.sent[0].family, IP_V6);
    assert_bytes(responding.sent[0].message.data, 6, "0000 8400 0000");
    assert_answers(0, ONE, TWO);
    assert_responder(queries_matched, 1);
}

/* RFC 6762 6 and 6.5. */
PUBLISHED_TEST(matches_by_name_in_any_case_and_by_type_and_class_or_any)
{
    publish(RR(BROWSE, DNS_TXT, 4500, "01'x'"));
    publish(RR("alias.local", DNS_CNAME, 4500, "<" BROWSE ">"));
    publish_on(1, RR("elsewhere.local", DNS_PTR, 4500, "<One.example>"));
    assert_int_equal(answers_to(query("<B._DNS-SD._udp.Local> 000c 0001")), 2);
    assert_int_equal(answers_to(query("<" BROWSE "> 000c 00ff")), 2);
    assert_int_equal(answers_to(query("<" BROWSE "> 00ff 0001")), 3);
    assert_int_equal(answers_to(query("<alias.local> 0001 0001")), 1);
    assert_int_equal(answers_to(query("<" BROWSE "> 0001 0001")), 0);
    assert_int_equal(answers_to(query("<" BROWSE "> 000c 0003")), 0);
    assert_int_equal(answers_to(query("<_dns-sd._udp.local> 000c 0001")), 0);
    assert_int_equal(answers_to(query("<elsewhere.local> 000c 0001")), 0);
}

/* RFC 6762 18.3 and 18.11. */
PUBLISHED_TEST(ignores_other_opcodes_and_rcodes_and_broken_questions)
{
    assert_int_equal(answers_to(message_of(0x2800, QM, NULL, 0)), 0);
    assert_int_equal(answers_to(message_of(3, QM, NULL, 0)), 0);
    assert_int_equal(answers_to(message_of(DNS_QR, QM, NULL, 0)), 0);
    assert_int_equal(answers_to(bytes("0000 0000 0002 0000 0000 0000" QM "c0")), 0);
    assert_int_equal(answers_to(bytes("0000 0000 0001 0001 0000 0000" QM "c0")), 2);
}

/* RFC 6762 6.3 and 6.4. */
PUBLISHED_TEST(answers_to_several_questions_and_queries_share_a_packet)
{
    struct rr lamp = RR("lamp.local", DNS_A, 120, "(10.0.0.9)");
    struct rr desk = RR("desk.local", DNS_A, 120, "(10.0.0.8)");
    publish(lamp);
    publish(desk);
    settle();
    receive(ALICE, bytes("0000 0000 0003 0000 0000 0000" QM "<lamp.local> 0001 0001" QM));
    advance(10);
    receive(BOB, bytes("0000 0000 0002 0000 0000 0000 <desk.local> 0001 0001" QM));
    advance(SECONDS(5));
    assert_int_equal(responding.count, 1);
    assert_answers(0, ONE, TWO, lamp, desk);
}

/* RFC 6762 7.1. */
PUBLISHED_TEST(a_known_answer_with_half_its_ttl_left_is_not_given)
{
    assert_int_equal(answers_to(query_knowing(QM, with_ttl(ONE, 2250))), 1);
    assert_answers(0, TWO);
    assert_responder(known_answers, 1);
    assert_int_equal(answers_to(query_knowing(QM, with_ttl(ONE, 2249))), 2);
    assert_int_equal(answers_to(query_knowing(QM, with_ttl(ONE, 0x80001194))), 2);
    assert_int_equal(answers_to(query_knowing(QM, ONE, TWO)), 0);
    assert_int_equal(answers_to(query_knowing(QM, RR(BROWSE, DNS_PTR, 4500, "<Six.example>"))), 2);
    assert_int_equal(answers_to(bytes("0000 0000 0001 0002 0000 0000" QM
                                      "c00c 000c 0001 00001194 [<oNE.EXAMPLE>]"
                                      "c00c 000c 8001 00001194 [03'two' c036]")),
                     0);
}

/* RFC 6762 7.2. */
PUBLISHED_TEST(known_answers_may_follow_in_further_packets_which_extend_the_wait)
{
    receive(ALICE, message_of(DNS_TC, QM, NULL, 0));
    for (int i = 0; i < 3; i++) {
        advance(390);
        receive(ALICE, message_of(DNS_TC, NULL, RECORDS(ONE)));
    }
    advance(399);
    assert_int_equal(responding.count, 0);
    advance(101);
    assert_int_equal(responding.count, 1);
    assert_answers(0, TWO);
}

PUBLISHED_TEST(one_hosts_known_answers_do_not_count_for_another)
{
    receive(ALICE, message_of(DNS_TC, QM, NULL, 0));
    receive(BOB, message_of(DNS_TC, QM, NULL, 0));
    receive(ALICE, query_knowing(NULL, ONE, TWO));
    receive(BOB, query_knowing(NULL, TWO));
    receive("192.0.2.12", query_knowing(NULL, ONE));
    advance(SECONDS(5));
    assert_int_equal(responding.count, 1);
    assert_answers(0, ONE);

    settle();
    receive(BOB, query(QM));
    receive(ALICE, query_knowing(QM, ONE, TWO));
    advance(SECONDS(5));
    assert_answers(0, ONE, TWO);
}

PUBLISHED_TEST(an_answer_to_one_host_serves_another_that_still_waits)
{
    receive(ALICE, message_of(DNS_TC, QM, NULL, 0));
    receive(BOB, query(QM));
    advance(SECONDS(5));
    assert_int_equal(responding.count, 1);
}

PUBLISHED_TEST(a_query_that_finds_no_free_slot_is_answered_without_waiting)
{
    for (int i = 0; i < 16; i++)
        receive(ALICE, message_of(DNS_TC, QM, NULL, 0));
    assert_responder(not_held, 0);
    receive(ALICE, message_of(DNS_TC, QM, NULL, 0));
    assert_responder(not_held, 1);
    for (int i = 0; i < MDNS_WAITING_QUERIES_MAX - 16 + 1; i++)
        receive(text("192.0.2.%d", 100 + i), message_of(DNS_TC, QM, NULL, 0));
    assert_responder(not_held, 2);
    advance(120);
    assert_answers(0, ONE, TWO);
}

RESPONDER_TEST(a_query_is_answered_from_a_bounded_number_of_sets)
{
    for (uint16_t i = 0; i <= MDNS_ASKED_SETS_MAX; i++)
        publish(RR(BROWSE, 1000 + i, 4500, "00"));
    assert_int_equal(answers_to(query("<" BROWSE "> 00ff 0001")), MDNS_ASKED_SETS_MAX);
    assert_responder(sets_left_out, 1);
}

/* RFC 6762 7.4. */
PUBLISHED_TEST(an_answer_that_another_responder_gives_first_is_not_repeated)
{
    static const uint16_t kinds[] = {0, DNS_TC};
    FOR_EACH(flags, kinds) {
        settle();
        receive(ALICE, message_of(*flags, QM, NULL, 0));
        receive(BOB, response(ONE, with_ttl(TWO, 4499)));
        receive("fe80::9", response(TWO));
        receive(BOB "@4000", response(TWO));
        receive_at("192.0.2.1", BOB, response(TWO));
        advance(SECONDS(5));
        assert_int_equal(responding.count, 1);
        assert_answers(0, TWO);
    }
    assert_responder(duplicates_suppressed, 2);
    assert_responder(ignored, 4);
}

RESPONDER_TEST(another_responders_answer_does_not_replace_our_announcements)
{
    publish(ONE);
    receive(ALICE, query(QM));
    receive(BOB, response(ONE));
    advance(SECONDS(5));
    assert_int_equal(responding.count, 4);
}

/* RFC 6762 6.6 and 10.1. */
PUBLISHED_TEST(a_record_that_another_responder_would_end_early_is_rescued)
{
    assert_int_equal(answers_to(response(with_ttl(ONE, 2250))), 0);
    assert_int_equal(answers_to(response(RR(BROWSE, DNS_PTR, 0, "<Six.example>"))), 0);
    assert_int_equal(answers_to(response(with_ttl(ONE, 2249))), 1);
    assert_int_equal(
        answers_to(bytes("0000 8400 0000 0000 0000 0001 %s", record_text(with_ttl(ONE, 0)))), 1);
    assert_answers(0, ONE);
    assert_responder(rescues, 2);
}

RESPONDER_TEST(a_rescue_waits_out_the_second_and_no_longer)
{
    publish(ONE);
    advance(1100);
    forget_sent();
    receive(BOB, response(with_ttl(ONE, 0)));
    advance(SECONDS(1));
    assert_int_equal(responding.count, 1);
    assert_int_equal(responding.sent[0].at, 2 * 1020);
}

/* RFC 6762 6. */
PUBLISHED_TEST(a_record_is_multicast_once_a_second_on_each_family_however_often_asked)
{
    for (int i = 0; i < 1000; i++) {
        receive(ALICE, query(QM));
        receive("fe80::9", query(QM));
        advance(10);
    }
    assert_int_equal(responding.count, 20);
    for (size_t i = 2; i < responding.count; i++)
        assert_int_equal(responding.sent[i].at, responding.sent[i - 2].at + 1020);
}

RESPONDER_TEST(a_long_answer_fills_packets_within_the_rate_and_the_families_take_turns)
{
    publish_many(5000);
    settle();
    receive(ALICE, query(QM));
    receive("fe80::9", query(QM));
    advance(SECONDS(30));
    assert_int_equal(answers_sent(), 2 * 5000);
    assert_in_range(responding.count, 5 * RESPONDER_RATE - 10, 5 * RESPONDER_RATE + 10);
    for (size_t i = 0; i + RESPONDER_RATE < responding.count; i++) {
        const struct sent_response *sent = &responding.sent[i];
        assert_int_equal(header_of(sent->message).flags, DNS_QR | DNS_AA); /* RFC 6762 18.5 */
        assert_true(sent[RESPONDER_RATE].at >= sent->at + RATE_WINDOW);
    }
    assert_int_not_equal(responding.sent[RESPONDER_RATE].family,
                         responding.sent[RESPONDER_RATE + 1].family);
    assert_true(counter_get(&mdns_responder_counters(responding.responder, 0)->rate_limited) > 0);
}
