/* Publishing, announcing and withdrawing. */
#include "support/responder.h"

#include "base/rate.h"

RESPONDER_TEST(a_link_with_no_records_is_silent_and_has_no_timer)
{
    publish_on(1, ONE);
    settle();
    mdns_responder_link_ready(responding.responder, 0, IP_V4, sim.now);
    receive(ALICE, query(QM));
    receive(ALICE "@4000", query(QM));
    assert_true(timers_next(&sim.timers) == MSEC_NEVER);
    assert_int_equal(responding.count, 0);
}

/* RFC 6762 8.3 and 18. */
RESPONDER_TEST(announces_twice_a_second_apart_on_both_families_and_never_again)
{
    publish_on(1, ONE);
    publish_on(1, TWO);
    advance(SECONDS(10000));
    assert_int_equal(responding.count, 4);
    for (size_t i = 0; i < 4; i++) {
        const struct sent_response *sent = &responding.sent[i];
        assert_int_equal(sent->link, 1);
        assert_int_equal(sent->family, i % 2);
        assert_int_equal(sent->at, i < 2 ? 0 : 1020);
        assert_bytes(sent->message.data, sent->message.len,
                     "0000 8400 0000 0002 0000 0000"
                     "<" BROWSE "> 000c 0001 00001194 [<One.example>]"
                     "c00c 000c 0001 00001194 [03'Two' c030]");
    }
}

RESPONDER_TEST(announces_again_on_a_family_that_becomes_usable)
{
    responding.room[IP_V4] = 0;
    publish(ONE);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 2);
    settle();
    responding.room[IP_V4] = 1472;
    mdns_responder_link_ready(responding.responder, 0, IP_V4, sim.now);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 2);
    assert_int_equal(responding.sent[1].family, IP_V4);
    assert_answers(1, ONE);
}

/* RFC 6762 10.1. */
RESPONDER_TEST(a_withdrawn_record_gets_one_goodbye_and_no_more_answers)
{
    publish(ONE);
    publish(TWO);
    settle();
    receive(ALICE, query(QM));
    receive(BOB, query(QU));
    withdraw(ONE);
    assert_responder(records, 1);
    assert_responder(goodbyes_due, 2);
    advance(SECONDS(5));
    assert_responder(goodbyes_due, 0);
    assert_answers(0, with_ttl(ONE, 0));
    assert_answers(1, with_ttl(ONE, 0));
    assert_in_range(responding.count, 3, 4);
    for (size_t i = 2; i < responding.count; i++)
        assert_answers(i, TWO);
}

RESPONDER_TEST(a_goodbye_waits_out_the_second_and_replaces_an_announcement)
{
    publish(ONE);
    advance(10);
    withdraw(ONE);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 4);
    assert_int_equal(responding.sent[2].at, 1020);
    assert_answers(2, with_ttl(ONE, 0));
}

RESPONDER_TEST(no_goodbye_is_owed_for_what_was_never_sent_or_where_none_can_go)
{
    publish(ONE);
    withdraw(ONE);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 0);

    publish(TWO);
    settle();
    responding.room[IP_V4] = responding.room[IP_V6] = 0;
    withdraw(TWO);
    advance(0);
    assert_responder(goodbyes_due, 0);
    assert_true(timers_next(&sim.timers) == MSEC_NEVER);
}

RESPONDER_TEST(publishing_again_takes_back_a_goodbye)
{
    publish(ONE);
    settle();
    withdraw(ONE);
    publish(with_ttl(ONE, 120));
    assert_responder(goodbyes_due, 0);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 4);
    for (size_t i = 0; i < 4; i++)
        assert_answers(i, with_ttl(ONE, 120));
}

RESPONDER_TEST(a_record_published_twice_is_one_and_stays_for_its_last_holder)
{
    publish(ONE);
    assert_true(publish(RR("B._dns-sd._udp.LOCAL", DNS_PTR, 10, "<ONE.example>")));
    assert_responder(records, 1);
    settle();
    withdraw(ONE);
    assert_responder(goodbyes_due, 0);
    withdraw(ONE);
    assert_responder(goodbyes_due, 2);
}

RESPONDER_TEST(a_query_may_outlive_the_records_that_it_waits_for)
{
    publish(ONE);
    receive(ALICE, message_of(DNS_TC, QM, NULL, 0));
    withdraw(ONE);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 0);
}

RESPONDER_TEST(a_record_too_large_for_a_packet_is_counted_and_holds_up_no_other)
{
    publish(RR(BROWSE, 65280, 4500, repeat("00", 1500)));
    publish(ONE);
    advance(0);
    assert_answers(0, ONE);
    assert_responder(too_large, 2);
    settle();
    receive(ALICE, query("<" BROWSE "> 00ff 8001"));
    advance(SECONDS(1));
    assert_int_equal(responding.count, 1);
    assert_answers(0, ONE);
}

RESPONDER_TEST(a_full_link_rejects_a_record_until_one_has_left)
{
    publish(ONE);
    for (unsigned i = 1; i < MDNS_PUBLISHED_MAX; i++)
        assert_true(publish(RR(BROWSE, DNS_A, 120, text("%08x", i))));
    assert_false(publish(TWO));
    assert_responder(rejected, 1);
    assert_true(publish_on(1, TWO));
    withdraw(ONE);
    assert_true(publish(TWO));
}

RESPONDER_TEST(fifty_thousand_records_are_announced_at_half_the_rate_while_answers_go_first)
{
    for (unsigned i = 0; i < 50000; i++)
        publish(RR(text("host-%u.local", i), DNS_A, 120, text("%08x", i)));
    receive(ALICE, query("<host-49999.local> 0001 0001"));
    advance(120);
    size_t answer = 0;
    while (header_of(responding.sent[answer].message).counts[DNS_ANSWER] > 1)
        assert_true(++answer < responding.count);
    assert_answers(answer, RR("host-49999.local", DNS_A, 120, "0000c34f"));

    advance(SECONDS(600));
    assert_int_equal(answers_sent(), 50000 * 2 * IP_FAMILIES);
    size_t half = RESPONDER_RATE / 2;
    for (size_t i = answer + 1; i + half < responding.count; i++)
        assert_true(responding.sent[i + half].at >= responding.sent[i].at + RATE_WINDOW);
}

static void assert_paced(size_t count)
{
    assert_int_equal(responding.count, count);
    for (size_t i = 0; i + MDNS_UNSOLICITED_PER_MS < count; i++)
        assert_true(responding.sent[i + MDNS_UNSOLICITED_PER_MS].at > responding.sent[i].at);
    forget_sent();
}

TEST_WITH(a_full_trunk_announces_and_leaves_at_a_steady_pace, NULL, responder_tear_down)
{
    const size_t links = 4094;
    responder_start(links);
    for (uint32_t link = 0; link < links; link++)
        publish_on(link, ONE);
    advance(2100);
    assert_paced(links * 2 * IP_FAMILIES);
    for (uint32_t link = 0; link < links; link++)
        withdraw_on(link, ONE);
    advance(2100);
    assert_paced(links * IP_FAMILIES);
}
