/* Records and claims belong to their publishers. */
#include "mdns/responder/claim.h"

#include "support/responder.h"

#define THREE RR(BROWSE, DNS_PTR, 4500, "<Three.example>")
#define LAMP  RR("lamp.local", DNS_A, 120, "(192.0.2.50)")
#define DESK  RR("desk.local", DNS_A, 120, "(192.0.2.51)")

/* A second publisher, beside `responding.publisher`. */
static struct mdns_publisher other;
static unsigned changes_told_to_other;

static void count_change(void *count, const struct dns_name *name UNUSED, msec_t now UNUSED)
{
    ++*(unsigned *)count;
}

static int set_up(void **state)
{
    responder_set_up(state);
    changes_told_to_other = 0;
    mdns_publisher_init(&other, responding.responder, count_change, &changes_told_to_other);
    return 0;
}

#define PUBLISHER_TEST(title) TEST_WITH(title, set_up, responder_tear_down)

static void publish_as(struct mdns_publisher *publisher, uint32_t link, struct rr record)
{
    struct mdns_rr rr = mdns_rr_of(record);
    assert_true(mdns_publish(publisher, link, &rr, sim.now));
}

static void withdraw_as(struct mdns_publisher *publisher, struct rr record)
{
    struct mdns_rr rr = mdns_rr_of(record);
    mdns_withdraw(publisher, 0, &rr, true, sim.now);
}

static struct mdns_claim *claim_as(struct mdns_publisher *publisher, struct rr record,
                                   bool confirmed)
{
    struct mdns_rr rr = mdns_rr_of(record);
    return mdns_claim(publisher, 0, &rr, 1, NULL, confirmed, sim.now);
}

PUBLISHER_TEST(a_record_of_two_publishers_is_announced_once_and_stays_until_both_withdraw_it)
{
    publish(ONE);
    settle();
    publish_as(&other, 0, ONE);
    assert_responder(records, 1);
    withdraw(ONE);
    withdraw(ONE);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 0);
    assert_responder(records, 1);

    withdraw_as(&other, ONE);
    advance(SECONDS(5));
    assert_int_equal(responding.count, IP_FAMILIES);
    assert_answers(0, with_ttl(ONE, 0));
}

PUBLISHER_TEST(a_publisher_cannot_withdraw_the_records_of_another)
{
    publish(ONE);
    claim_as(&responding.publisher, LAMP, true);
    settle();
    withdraw_as(&other, ONE);
    withdraw_as(&other, LAMP);
    mdns_withdraw_all(&other, true, sim.now);
    assert_responder(records, 2);
    assert_responder(goodbyes_due, 0);
}

PUBLISHER_TEST(releasing_a_claim_leaves_the_records_that_another_publisher_has_for_the_name)
{
    publish_as(&other, 0, LAMP);
    publish_as(&other, 0, RR("lamp.local", DNS_TXT, 120, "01'x'"));
    struct mdns_claim *claim = claim_as(&responding.publisher, LAMP, true);
    settle();
    mdns_claim_release(claim, true, sim.now);
    assert_responder(records, 2);
    mdns_withdraw_all(&other, true, sim.now);
    assert_responder(records, 0);
}

PUBLISHER_TEST(a_record_that_a_claim_lists_twice_goes_with_the_claim)
{
    struct mdns_rr rrs[] = {mdns_rr_of(LAMP), mdns_rr_of(LAMP)};
    struct mdns_claim *claim = mdns_claim(&other, 0, rrs, 2, NULL, true, sim.now);
    assert_responder(records, 1);
    mdns_claim_release(claim, true, sim.now);
    assert_responder(records, 0);
}

PUBLISHER_TEST(withdrawing_all_ends_the_claims_and_records_of_one_publisher_on_every_link)
{
    publish(ONE);
    publish_as(&other, 0, ONE);
    publish_as(&other, 0, TWO);
    publish_as(&other, 0, TWO);
    publish_as(&other, 1, THREE);
    claim_as(&other, LAMP, true);
    settle();
    mdns_withdraw_all(&other, true, sim.now);
    assert_false(mdns_is_claimed(responding.responder, 0, name("lamp.local")));
    assert_responder(records, 1);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 2 * IP_FAMILIES);
    for (size_t i = 0; i < responding.count; i++) {
        if (responding.sent[i].link == 0)
            assert_answers(i, with_ttl(LAMP, 0), with_ttl(TWO, 0));
        else
            assert_answers(i, with_ttl(THREE, 0));
    }
}

PUBLISHER_TEST(withdrawing_all_without_goodbyes_sends_nothing)
{
    publish_as(&other, 0, ONE);
    claim_as(&other, LAMP, true);
    settle();
    mdns_withdraw_all(&other, false, sim.now);
    advance(SECONDS(5));
    assert_responder(records, 0);
    assert_int_equal(responding.count, 0);
}

PUBLISHER_TEST(replacing_a_set_sends_only_the_difference_and_keeps_claims)
{
    publish(ONE);
    publish(TWO);
    claim_as(&responding.publisher, LAMP, true);
    settle();
    mdns_replace_begin(&responding.publisher);
    publish(TWO);
    publish(THREE);
    mdns_replace_end(&responding.publisher, sim.now);
    advance(SECONDS(5));
    assert_int_equal(responding.count, 2 * IP_FAMILIES);
    assert_answers(0, THREE, with_ttl(ONE, 0));
    assert_answers(IP_FAMILIES, THREE);
    assert_responder(records, 3);
    withdraw(TWO);
    assert_responder(records, 2);
}

PUBLISHER_TEST(an_inherited_record_gets_a_goodbye_though_it_was_never_announced)
{
    struct mdns_rr rr = mdns_rr_of(ONE);
    assert_true(mdns_publish_inherited(&other, 0, &rr, sim.now));
    withdraw_as(&other, ONE);
    advance(SECONDS(5));
    assert_int_equal(responding.count, IP_FAMILIES);
    assert_answers(0, with_ttl(ONE, 0));
}

PUBLISHER_TEST(only_its_own_publisher_finds_a_claim_and_is_told_of_its_changes)
{
    unsigned changes = 0;
    mdns_publisher_init(&responding.publisher, responding.responder, count_change, &changes);
    struct mdns_claim *lamp = claim_as(&responding.publisher, LAMP, false);
    assert_null(claim_as(&other, LAMP, false));
    assert_ptr_equal(mdns_claim_find(&responding.publisher, 0, name("lamp.local")), lamp);
    assert_null(mdns_claim_find(&other, 0, name("lamp.local")));
    assert_true(mdns_is_claimed(responding.responder, 0, name("lamp.local")));
    settle();
    assert_int_equal(changes, 1);
    assert_int_equal(changes_told_to_other, 0);

    claim_as(&other, DESK, false);
    settle();
    assert_int_equal(changes, 1);
    assert_int_equal(changes_told_to_other, 1);
}
