#include "mdns/responder/claim.h"

#include "support/responder.h"

#define LAMP     "lamp.local"
#define OURS     UNIQUE(LAMP, DNS_A, 120, "(192.0.2.50)")
#define EARLIER  RR(LAMP, DNS_A, 120, "(192.0.2.49)")
#define LATER    RR(LAMP, DNS_A, 120, "(192.0.2.51)")
#define CHECKSUM 0x12345678
#define AGE      100 /* seconds, at the start */

static struct mdns_claim *claim_of(const char *owner, bool confirmed)
{
    struct mdns_rr rr = {name(owner), DNS_A, 120, bytes("(192.0.2.50)").data, 4};
    struct tsr tsr = {CHECKSUM, (int64_t)sim.now - (int64_t)SECONDS(AGE)};
    return mdns_claim(&responding.publisher, 0, &rr, 1, &tsr, confirmed, sim.now);
}

static struct mdns_claim *held_claim(void)
{
    struct mdns_claim *claim = claim_of(LAMP, true);
    settle();
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_HELD);
    return claim;
}

static struct bytes probe_of(struct rr record)
{
    return bytes("0000 0000 0001 0000 0001 0000 <" LAMP "> 00ff 0001 %s", record_text(record));
}

static struct bytes response_with_tsr(uint32_t checksum, unsigned age)
{
    return bytes("0000 8400 0000 0001 0000 0001 %s 00 0029 05a0 00000000 [fdea [%08x %08x 0000]]",
                 record_text(LATER), age, checksum);
}

static void advance_to_a_probe(void)
{
    forget_sent();
    while (responding.count == 0)
        advance(1);
}

RESPONDER_TEST(three_probes_go_250_ms_apart_and_nothing_is_said_until_it_is_confirmed)
{
    struct mdns_claim *claim = claim_of(LAMP, false);
    advance_to_a_probe();
    assert_in_range(elapsed(), 0, 250);
    advance(749);
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_PROBING);
    advance(1);
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_PROBED);
    receive(ALICE, query("<" LAMP "> 0001 0001"));
    advance(SECONDS(5));
    assert_int_equal(responding.count, 3 * IP_FAMILIES);
    for (size_t i = 0; i < responding.count; i++) {
        assert_int_equal(responding.sent[i].at - responding.sent[0].at, i / IP_FAMILIES * 250);
        assert_section(responding.sent[i].message, DNS_AUTHORITY,
                       RECORDS(RR(LAMP, DNS_A, 120, "(192.0.2.50)")));
    }
}

RESPONDER_TEST(a_tie_goes_to_the_later_data_and_the_loser_waits_a_second)
{
    struct mdns_claim *claim = claim_of(LAMP, false);
    advance_to_a_probe();
    receive(ALICE, probe_of(EARLIER));
    receive(ALICE, probe_of(OURS));
    assert_responder(ties_lost, 0);
    receive(ALICE, probe_of(LATER));
    assert_responder(ties_lost, 1);
    msec_t lost_at = elapsed();
    advance_to_a_probe();
    assert_int_equal(elapsed() - lost_at, SECONDS(1));
    receive(ALICE, response(LATER));
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_LOST);
}

RESPONDER_TEST(an_answer_before_the_first_probe_a_goodbye_and_our_own_data_are_no_conflict)
{
    struct mdns_claim *claim = claim_of(LAMP, false);
    receive(ALICE, response(LATER));
    advance_to_a_probe();
    receive(ALICE, response(with_ttl(LATER, 0), OURS));
    settle();
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_PROBED);
}

RESPONDER_TEST(a_probe_is_answered_at_once_but_only_every_250_ms)
{
    held_claim();
    for (size_t turn = 1; turn <= 2; turn++) {
        receive(ALICE, probe_of(LATER));
        advance(249);
        receive(ALICE, probe_of(LATER));
        advance(1);
        assert_int_equal(responding.count, turn);
        assert_answers(turn - 1, OURS);
    }
}

RESPONDER_TEST(a_unique_answer_has_no_delay_and_a_known_one_is_left_out)
{
    held_claim();
    receive(ALICE, query_knowing("<" LAMP "> 0001 0001", OURS));
    advance(SECONDS(1));
    assert_int_equal(responding.count, 0);
    receive(ALICE, query("<" LAMP "> 0001 8001"));
    assert_true(responding.count == 1 && responding.sent[0].unicast);
    receive(ALICE, query("<" LAMP "> 0010 0001"));
    advance(0);
    assert_answers(1, UNIQUE(LAMP, DNS_NSEC, 120, "<" LAMP "> 00 01 40"));
}

RESPONDER_TEST(tsr_tells_older_equal_and_newer_data_from_a_conflict)
{
    struct mdns_claim *claim = held_claim();
    unsigned age = AGE + (unsigned)(elapsed() / 1000);
    receive(ALICE, response_with_tsr(CHECKSUM, age + 2));
    receive(ALICE, response_with_tsr(CHECKSUM, age - 2));
    advance(0);
    assert_int_equal(responding.count, 0);
    receive(ALICE, response_with_tsr(CHECKSUM, age + 3));
    advance(0);
    assert_answers(0, OURS);
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_HELD);
    receive(ALICE, response_with_tsr(CHECKSUM + 1, 0));
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_PROBING);
    receive(ALICE, response_with_tsr(CHECKSUM, age - 3));
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_STALE);
    struct mdns_rr rr = {name(LAMP), DNS_A, 120, bytes("(192.0.2.51)").data, 4};
    mdns_claim_confirm(claim, &rr, 1, &(struct tsr){CHECKSUM, (int64_t)sim.now}, sim.now);
    settle();
    assert_int_equal(mdns_claim_state(claim), MDNS_CLAIM_HELD);
}

RESPONDER_TEST(after_a_restart_a_name_that_is_asked_for_goes_first_and_the_rate_holds)
{
    struct mdns_claim *last = NULL;
    for (unsigned i = 0; i < 3000; i++)
        last = claim_of(text("host-%u.local", i), true);
    receive(ALICE, query("<host-2999.local> 0001 0001"));
    advance(SECONDS(2));
    assert_int_equal(mdns_claim_state(last), MDNS_CLAIM_HELD);
    struct mdns_claim *late = mdns_claim_find(&responding.publisher, 0, name("host-2998.local"));
    assert_int_equal(mdns_claim_state(late), MDNS_CLAIM_PROBING);
    advance(SECONDS(60));
    assert_int_equal(mdns_claim_state(late), MDNS_CLAIM_HELD);
    for (size_t i = RESPONDER_RATE; i < responding.count; i++)
        assert_true(responding.sent[i].at - responding.sent[i - RESPONDER_RATE].at >= 1000);
}

RESPONDER_TEST(a_name_from_an_earlier_run_gets_its_goodbye_though_it_was_never_announced)
{
    mdns_claim_release(claim_of(LAMP, false), true, sim.now);
    mdns_claim_release(claim_of(LAMP, true), true, sim.now);
    advance(SECONDS(5));
    assert_int_equal(responding.count, IP_FAMILIES);
    assert_answers(0, RR(LAMP, DNS_A, 0, "(192.0.2.50)"));
}

RESPONDER_TEST(a_unique_answer_does_not_wait_behind_a_long_list)
{
    publish_many(5000);
    held_claim();
    receive(BOB, query(QM));
    advance(200);
    forget_sent();
    receive(ALICE, query("<" LAMP "> 0001 0001"));
    while (responding.count == 0)
        advance(1);
    assert_true(has_record(responding.sent[0].message, DNS_ANSWER, OURS));
}

RESPONDER_TEST(whatever_is_heard_all_that_is_sent_is_well_formed)
{
    struct prng prng = {8};
    struct mdns_claim *claim = claim_of(LAMP, true);
    for (int turn = 0; turn < 20000; turn++) {
        struct bytes seed = turn % 2 ? probe_of(LATER) : response_with_tsr(CHECKSUM, AGE);
        receive(turn % 5 ? ALICE : ALICE "@4000", bytes_mutate(seed, &prng));
        advance(prng_below(&prng, 400));
        for (size_t i = 0; i < responding.count; i++)
            header_of(responding.sent[i].message);
        forget_sent();
        if (mdns_claim_state(claim) >= MDNS_CLAIM_LOST) {
            mdns_claim_release(claim, turn % 3, sim.now);
            claim = claim_of(LAMP, true);
        }
    }
    mdns_claim_release(claim, true, sim.now);
    settle();
    assert_responder(records, 0);
}
