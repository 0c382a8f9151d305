/* Tests that crowded links stay within their reply budget, and that their lists stay whole. */
#include <stdlib.h>

#include "mdns/querier/reconfirm_all.h"
#include "resolve/watch.h"
#include "support/clients.h"
#include "support/crowd.h"

#define PER_MINUTE     ((size_t)60 * MDNS_BUDGET_DEFAULT)
#define MINUTES(count) (SECONDS(60) * (count))

#define querier_count(counter) counter_get(&mdns_querier_counters(links.engine.querier, 0)->counter)

static struct crowd_traits phones;

static int tear_down(void **state)
{
    crowd_stop();
    return campus_tear_down(state);
}

#define CROWD_TEST(title) TEST_WITH(title, campus_set_up, tear_down)

static size_t members(unsigned type)
{
    return held(text("%slocal", crowd_type(type)), DNS_PTR);
}

/* Browses over UDP, which keeps the replies small, and returns whether the client had to wait. */
static bool waits_for(const char *type)
{
    client_send(&latest, request_for(text("%s" SERVICES, type), DNS_PTR));
    client_await(&latest);
    return latest.missed;
}

/* Makes a crowd, and lets the first browse of each type gather it. */
static void gather(struct crowd_traits traits)
{
    phones = traits;
    crowd_start(traits);
    for (unsigned type = 0; type < traits.types; type++) {
        assert_true(waits_for(crowd_type(type)));
        advance(SECONDS(2));
        assert_int_equal(members(type), traits.phones);
    }
    crowd_reset_replies();
}

/* Browses each type once in every `period`. No browse may wait, and no list may shrink. */
static void keep_browsing(msec_t span, msec_t period)
{
    for (msec_t end = sim.now + span; sim.now < end; advance(period)) {
        for (unsigned type = 0; type < phones.types; type++) {
            assert_false(waits_for(crowd_type(type)));
            assert_int_equal(members(type), phones.phones);
        }
    }
}

static void assert_within(size_t per_minute)
{
    assert_in_range(crowd_busiest_minute(), 1, per_minute);
}

CROWD_TEST(a_list_of_a_thousand_stays_whole_within_the_budget)
{
    gather((struct crowd_traits){.phones = 1000, .types = 1});
    keep_browsing(MINUTES(10), SECONDS(1));
    assert_within(PER_MINUTE);
    assert_in_range(querier_count(budget_replies), crowd_replies(), 2 * crowd_replies());
}

CROWD_TEST(a_list_with_capped_ttls_stays_whole_within_the_budget)
{
    gather((struct crowd_traits){.phones = 400, .types = 1, .ttl = INT32_MAX});
    keep_browsing(MINUTES(90), SECONDS(10));
    assert_within(PER_MINUTE);
}

CROWD_TEST(a_big_list_with_capped_ttls_stays_whole_within_the_budget)
{
    gather((struct crowd_traits){.phones = 1000, .types = 1, .ttl = INT32_MAX});
    keep_browsing(MINUTES(90), SECONDS(10));
    assert_within(PER_MINUTE);
}

CROWD_TEST(three_lists_of_three_thousand_stay_whole_within_the_budget)
{
    gather((struct crowd_traits){.phones = 3000, .types = 3});
    keep_browsing(MINUTES(10), SECONDS(3));
    assert_within(PER_MINUTE);
    assert_true(querier_count(budget_deferred) > 0);
    assert_int_equal(background_count(vanished), 0);
}

CROWD_TEST(members_outlive_their_ttl_while_the_budget_cannot_reconfirm_them)
{
    mdns_budget_set(&links.engine.budget, 0, 5);
    gather((struct crowd_traits){.phones = 1000, .types = 1, .ttl = 120});
    keep_browsing(MINUTES(25), SECONDS(10));
    assert_within(300);
}

CROWD_TEST(a_goodbye_removes_a_member_that_has_outlived_its_ttl)
{
    mdns_budget_set(&links.engine.budget, 0, 1);
    gather((struct crowd_traits){.phones = 600, .types = 1, .ttl = 120});
    keep_browsing(MINUTES(4), SECONDS(10));
    crowd_set_power(400, false);
    announce(RR("_t0._tcp.local", DNS_PTR, 0, "<phone-00400 of a member of staff._t0._tcp.local>"));
    prefetch_on_link(&campus.prefetch, 0, name("_t0._tcp.local"), DNS_PTR, sim.now);
    advance(SECONDS(1));
    phones.phones--;
    keep_browsing(MINUTES(1), SECONDS(10));
}

CROWD_TEST(a_member_that_names_no_instance_leaves_a_big_list_when_its_ttl_ends)
{
    mdns_budget_set(&links.engine.budget, 0, 1);
    gather((struct crowd_traits){.phones = 600, .types = 1});
    keep_browsing(MINUTES(3), SECONDS(10));
    announce(RR("_t0._tcp.local", DNS_PTR, 120, "<junk.local>"));
    assert_int_equal(members(0), 601);
    for (; elapsed() < MINUTES(6); advance(SECONDS(10)))
        assert_false(waits_for(crowd_type(0)));
    assert_int_equal(members(0), 600);
}

CROWD_TEST(medium_lists_that_overspend_together_stay_whole_within_the_budget)
{
    gather((struct crowd_traits){.phones = 450, .types = 8});
    keep_browsing(MINUTES(15), SECONDS(5));
    assert_within(PER_MINUTE);
}

CROWD_TEST(phones_that_have_left_go_from_every_list_as_fast_as_the_budget_allows)
{
    gather((struct crowd_traits){.phones = 1500, .types = 3});
    for (size_t phone = 99; phone < phones.phones; phone += 100)
        crowd_set_power(phone, false);
    /* The first reconfirmation is due after 105 s, and 900 a minute take five minutes. */
    for (; elapsed() < MINUTES(8); advance(SECONDS(3))) {
        for (unsigned type = 0; type < phones.types; type++)
            assert_false(waits_for(crowd_type(type)));
    }
    for (unsigned type = 0; type < phones.types; type++)
        assert_int_equal(members(type), 1500 - 15);
    assert_within(PER_MINUTE);
}

CROWD_TEST(a_crowd_does_not_starve_the_printers)
{
    struct device *printer = add_devices(5, (struct traits){0});
    gather((struct crowd_traits){.phones = 3000, .types = 1});
    browse(IPP SERVICES);
    while (elapsed() < MINUTES(5)) {
        keep_browsing(SECONDS(5), SECONDS(5));
        assert_int_equal(browse(IPP SERVICES), 5);
        assert_false(latest.missed);
        assert_int_equal(count_of(latest.reply, DNS_ADDITIONAL, DNS_A), 5);
    }
    device_set_power(printer, false);
    for (msec_t start = sim.now; browse(IPP SERVICES) == 5; keep_browsing(SECONDS(5), SECONDS(5)))
        assert_in_range(sim.now - start, 0, SECONDS(130));
}

CROWD_TEST(a_record_that_was_left_to_expire_is_asked_for_when_a_client_wants_it)
{
    mdns_budget_set(&links.engine.budget, 0, 1);
    gather((struct crowd_traits){.phones = 600, .types = 1});
    keep_browsing(MINUTES(3), SECONDS(10));
    assert_int_equal(held("phone-400.local", DNS_A), 0);
    assert_int_equal(count_of(look_up("phone-400." HOSTS, DNS_A), DNS_ANSWER, DNS_A), 1);
}

CROWD_TEST(a_big_list_that_is_seldom_browsed_is_not_gathered_each_time)
{
    gather((struct crowd_traits){.phones = 3000, .types = 1});
    keep_browsing(MINUTES(30), MINUTES(5));
    assert_within(PER_MINUTE);
}

CROWD_TEST(a_big_list_whose_members_expired_unused_is_gathered_again)
{
    gather((struct crowd_traits){.phones = 1000, .types = 1, .ttl = 120});
    advance(MINUTES(5));
    assert_true(waits_for(crowd_type(0)));
    assert_int_equal(members(0), 1000);
}

CROWD_TEST(questions_for_any_type_and_for_the_list_of_types_do_not_provoke_the_crowd)
{
    gather((struct crowd_traits){.phones = 3000, .types = 1});
    waits_for(TYPE_LIST);
    advance(SECONDS(1));
    crowd_reset_replies();
    while (elapsed() < MINUTES(5)) {
        keep_browsing(SECONDS(11), SECONDS(11));
        assert_false(waits_for(TYPE_LIST));
        client_send(&latest, request_for("_t0._tcp." SERVICES, DNS_ANY));
        client_await(&latest);
    }
    assert_within(PER_MINUTE);
}

CROWD_TEST(a_thrashing_cache_causes_no_storm_and_the_list_recovers)
{
    cache_of(0)->limits.records = 4000;
    crowd_start((struct crowd_traits){.phones = 3000, .types = 1});
    waits_for(crowd_type(0));
    advance(SECONDS(2));
    crowd_reset_replies();
    for (; elapsed() < MINUTES(10); advance(SECONDS(2)))
        assert_false(waits_for(crowd_type(0)));
    assert_in_range(members(0), 1, 2999);
    assert_within(PER_MINUTE);
    cache_of(0)->limits = ample_limits;
    for (; elapsed() < MINUTES(21); advance(SECONDS(10)))
        waits_for(crowd_type(0));
    assert_int_equal(members(0), 3000);
}

CROWD_TEST(members_with_only_link_local_addresses_stay_hidden)
{
    gather((struct crowd_traits){.phones = 3000, .types = 1, .link_local = true});
    for (; elapsed() < SECONDS(40); advance(SECONDS(1)))
        waits_for(crowd_type(0));
    for (; elapsed() < MINUTES(8); advance(SECONDS(10))) {
        assert_int_equal(browse("_t0._tcp." SERVICES), 0);
        assert_false(latest.missed);
    }
    assert_within(PER_MINUTE);
}

static void gather_private_phones(void)
{
    set_prefix(&campus.links[0].policy.realms[IP_V4], "198.51.100.0/24");
    gather((struct crowd_traits){.phones = 600, .types = 1, .is_private = true});
    for (; elapsed() < SECONDS(20); advance(SECONDS(1)))
        waits_for(crowd_type(0));
    mdns_budget_set(&links.engine.budget, 0, 1);
}

CROWD_TEST(members_with_only_private_addresses_stay_hidden_outside_their_realm)
{
    gather_private_phones();
    for (; elapsed() < MINUTES(8); advance(SECONDS(10))) {
        assert_int_equal(browse("_t0._tcp." SERVICES), 0);
        assert_false(latest.missed);
    }
    assert_int_equal(members(0), 600);
}

CROWD_TEST(members_stay_hidden_while_nobody_browses_a_list_that_is_still_complete)
{
    gather_private_phones();
    advance(MINUTES(15));
    assert_int_equal(browse("_t0._tcp." SERVICES), 0);
    assert_false(latest.missed);
    advance(MINUTES(26));
    assert_int_equal(held("phone-400.local", DNS_A), 0);
}

CROWD_TEST(an_address_that_is_held_beyond_its_ttl_is_reconfirmed_when_a_client_gets_it)
{
    gather_private_phones();
    crowd_set_power(400, false);
    keep_browsing(MINUTES(3), SECONDS(10));
    for (size_t phone = 400; phone <= 401; phone++)
        prefetch_on_link(&campus.prefetch, 0, name(text("phone-%zu.local", phone)), DNS_A, sim.now);
    advance(SECONDS(12));
    assert_int_equal(held("phone-400.local", DNS_A), 0);
    assert_int_equal(held("phone-401.local", DNS_A), 1);
}

static void spend_all(void)
{
    while (mdns_budget_spend(&links.engine.budget, 0, MDNS_PRIORITY_SMALL, 1, sim.now))
        continue;
}

CROWD_TEST(the_members_of_a_short_list_stay_hidden_while_the_budget_is_spent)
{
    gather((struct crowd_traits){.phones = 5, .types = 1, .link_local = true});
    for (; elapsed() < MINUTES(5); advance(SECONDS(1))) {
        spend_all();
        assert_int_equal(browse("_t0._tcp." SERVICES), 0);
    }
}

CROWD_TEST(a_question_that_the_budget_withheld_does_not_make_a_list_complete)
{
    const struct dns_name list = *name("_t0._tcp.local");
    crowd_start((struct crowd_traits){.phones = 5, .types = 1});
    announce(
        RR("_t0._tcp.local", DNS_PTR, 4500, "<phone-00000 of a member of staff._t0._tcp.local>"));
    spend_all();
    const struct mdns_set *set = mdns_cache_find(links.engine.cache, 0, &list);
    assert_true(mdns_reconfirm(&campus.prefetch.background, 0, &list,
                               mdns_set_first(set, DNS_PTR, sim.now), sim.now));
    advance(300);
    assert_int_equal(packets_on(0), 0);
    assert_int_equal(browse("_t0._tcp." SERVICES), 5);
}

/* Browses the list of service types for ten minutes, and no other list. */
static void check_type_list_alone(struct crowd_traits traits)
{
    struct device *printer = add_device((struct traits){0});
    crowd_start(traits);
    assert_int_equal(browse(TYPE_LIST SERVICES), traits.types + 1);
    advance(SECONDS(1));
    crowd_reset_replies();
    device_set_power(printer, false);
    for (; elapsed() < MINUTES(10); advance(SECONDS(5)))
        assert_false(waits_for(TYPE_LIST));
    assert_in_range(crowd_busiest_minute(), 0, PER_MINUTE);
    assert_in_range(crowd_replies(), 0, querier_count(budget_replies));
    assert_int_equal(browse(TYPE_LIST SERVICES), traits.types);
}

CROWD_TEST(the_list_of_types_does_not_provoke_a_crowd_whose_list_is_not_cached)
{
    check_type_list_alone((struct crowd_traits){.phones = 3000, .types = 1});
}

CROWD_TEST(several_common_types_do_not_keep_a_type_that_has_gone_in_the_list_of_types)
{
    check_type_list_alone((struct crowd_traits){.phones = 450, .types = 8});
}

CROWD_TEST(the_list_of_types_is_charged_for_every_device_that_answers)
{
    check_type_list_alone((struct crowd_traits){.phones = 30, .types = 1});
}

CROWD_TEST(a_common_type_leaves_the_list_of_types_once_it_has_not_been_heard_for_long)
{
    crowd_start((struct crowd_traits){.phones = 100, .types = 1});
    assert_int_equal(browse(TYPE_LIST SERVICES), 1);
    for (size_t phone = 0; phone < 100; phone++)
        crowd_set_power(phone, false);
    for (; elapsed() < MINUTES(77); advance(SECONDS(20)))
        waits_for(TYPE_LIST);
    assert_int_equal(browse(TYPE_LIST SERVICES), 0);
}

CROWD_TEST(reconfirming_a_crowd_after_an_outage_stays_within_the_budget)
{
    struct mdns_reconfirm_all all;
    gather((struct crowd_traits){.phones = 1500, .types = 1});
    crowd_set_power(700, false);
    assert_true(mdns_reconfirm_all_init(&all, &campus.prefetch.background));
    mdns_reconfirm_all_start(&all, 0, sim.now, sim.now);
    advance(MINUTES(8));
    assert_int_equal(all.pending, 0);
    mdns_reconfirm_all_free(&all);
    assert_int_equal(members(0), 1499);
    assert_within(PER_MINUTE);
}

CROWD_TEST(what_was_spent_counts_for_a_minute_and_against_a_new_setting)
{
    struct mdns_budget *budget = &links.engine.budget;
    assert_true(mdns_budget_spend(budget, 0, MDNS_PRIORITY_BIG_MEMBER, 1800, sim.now));
    assert_false(mdns_budget_spend(budget, 0, MDNS_PRIORITY_BIG_MEMBER, 1, sim.now));
    assert_true(mdns_budget_spend(budget, 0, MDNS_PRIORITY_SMALL, 1200, sim.now));
    assert_true(mdns_budget_spend(budget, 1, MDNS_PRIORITY_SMALL, PER_MINUTE, sim.now));
    advance(SECONDS(60));
    assert_false(mdns_budget_spend(budget, 0, MDNS_PRIORITY_SMALL, 1, sim.now));
    mdns_budget_set(budget, 0, MDNS_BUDGET_DEFAULT + 1);
    assert_false(mdns_budget_spend(budget, 0, MDNS_PRIORITY_SMALL, 61, sim.now));
    assert_true(mdns_budget_spend(budget, 0, MDNS_PRIORITY_SMALL, 60, sim.now));
    advance(SECONDS(2));
    assert_true(mdns_budget_spend(budget, 0, MDNS_PRIORITY_SMALL, PER_MINUTE, sim.now));
    assert_int_equal(querier_count(budget_deferred), 3);
}

static void on_wake(struct timer *timer UNUSED, msec_t now UNUSED)
{
}

CROWD_TEST(the_repeats_of_a_first_browse_do_not_provoke_the_crowd_again)
{
    struct timer wake;
    struct mdns_interest interest = {.wake = &wake};
    timer_init(&wake, on_wake);
    crowd_start((struct crowd_traits){.phones = 1000, .types = 1});
    assert_true(
        mdns_ask(links.engine.querier, 0, name("_t0._tcp.local"), DNS_PTR, &interest, sim.now));
    advance(SECONDS(20));
    mdns_cancel(&interest);
    timer_cancel(&sim.timers, &wake);
    assert_int_equal(crowd_replies(), 1000 * IP_FAMILIES);
}

static void on_changed(void *context UNUSED, msec_t now UNUSED)
{
}

CROWD_TEST(a_watch_that_starts_again_and_again_stays_within_the_budget)
{
    gather((struct crowd_traits){.phones = 3000, .types = 1, .ttl = 120});
    struct watches *watches = watches_new(&campus.prefetch, NULL, NULL);
    struct locate_result located;
    locate(&campus.proxy, name("_t0._tcp." SERVICES), DNS_PTR, ip(CLIENT), &located);
    for (int i = 0; i < 2; i++) {
        struct watch *watch =
            watch_new(&campus.proxy, &located.question, ip(CLIENT), on_changed, NULL);
        watch_start(watches, watch, 0, sim.now);
        advance(MINUTES(5));
        watch_stop(watch, sim.now);
        free(watch);
    }
    watches_free(watches);
    keep_browsing(SECONDS(1), SECONDS(1));
    assert_within(PER_MINUTE);
}

CROWD_TEST(one_call_visits_no_member_of_a_long_list_and_one_timer_visits_a_slice)
{
    mdns_budget_set(&links.engine.budget, 0, 100000);
    gather((struct crowd_traits){.phones = 1000, .types = 1});
    advance(SECONDS(90));
    uint64_t before = background_count(refreshes);
    prefetch_on_link(&campus.prefetch, 0, name("_t0._tcp.local"), DNS_PTR, sim.now);
    assert_int_equal(background_count(refreshes) - before, 1); /* the list itself */
    advance(0);
    assert_int_equal(background_count(refreshes) - before, 1 + 2 * SCAN_SLICE); /* SRV and A */
}

CROWD_TEST(a_refresh_lists_as_many_known_answers_as_the_whole_packet_rate_allows)
{
    gather((struct crowd_traits){.phones = 490, .types = 1});
    advance(SECONDS(5));
    keep_browsing(SECONDS(30), SECONDS(1));
    assert_true(background_count(refreshes) > 0);
    assert_int_equal(crowd_replies(), 0);
}

CROWD_TEST(literal_timing_counts_replies_but_puts_nothing_off)
{
    use_literal_timing();
    mdns_budget_set(&links.engine.budget, 0, 1);
    assert_true(mdns_budget_spend(&links.engine.budget, 0, MDNS_PRIORITY_SMALL, 1000, sim.now));
    assert_false(mdns_budget_priority(&links.engine.budget, 0, 10000, sim.now) ==
                 MDNS_PRIORITY_BIG_MEMBER);
    assert_int_equal(querier_count(budget_replies), 1000);
}

CROWD_TEST(an_empty_list_of_a_busy_group_is_asked_for_once_a_minute)
{
    add_device((struct traits){0});
    browse(IPP SCIENCE);
    uint64_t before = packets_on(1);
    for (; elapsed() < MINUTES(10); advance(SECONDS(1)))
        assert_int_equal(browse(IPP SCIENCE), 1);
    assert_in_range(packets_on(1) - before, 8 * IP_FAMILIES, 10 * IP_FAMILIES);
}
