/* Tests that prefetch keeps records fresh while clients ask for them, and stops when they stop. */
#include "resolve/prefetch.h"

#include "support/clients.h"

#define BROWSE   IPP SERVICES
#define INSTANCE "Printer 1." BROWSE
#define HOST     "host-1." HOSTS
#define HOUR     SECONDS(3600)

static const struct traits ordinary;

/* Checks that a browse is answered from the cache, with SRV, TXT and A for all `count` devices. */
static void assert_complete(size_t count)
{
    static const uint16_t types[] = {DNS_SRV, DNS_TXT, DNS_A};
    assert_int_equal(browse(BROWSE), count);
    assert_false(latest.missed);
    FOR_EACH(type, types)
        assert_int_equal(count_of(latest.reply, DNS_ADDITIONAL, *type), count);
}

/* Browses at time 0 and at each multiple of `period` until `span`, and checks the later replies. */
static void keep_browsing(size_t count, msec_t period, msec_t span)
{
    browse(BROWSE);
    while (elapsed() < span) {
        advance(period - elapsed() % period);
        assert_complete(count);
    }
}

static void keep_all_kinds_for_an_hour(msec_t period, uint32_t ttl)
{
    add_devices(2, (struct traits){.ttl = ttl, .host_ttl = ttl});
    add_devices(2, (struct traits){.ttl = ttl, .host_ttl = ttl, .no_additionals = true});
    add_device((struct traits){.ttl = ttl, .host_ttl = ttl, .disabled_on[IP_V4] = true});
    add_device(ordinary);
    keep_browsing(6, period, HOUR + SECONDS(1000));
    assert_counter(campus.counters.misses, 1);
    assert_int_equal(background_count(vanished), 0);
    campus_restart();
}

CAMPUS_TEST(a_list_that_is_asked_for_every_second_never_waits_nor_lacks_a_record)
{
    keep_all_kinds_for_an_hour(SECONDS(1), 10);
    keep_all_kinds_for_an_hour(SECONDS(1), 120);
    keep_all_kinds_for_an_hour(SECONDS(1), 4500);
}

CAMPUS_TEST(a_list_that_is_asked_for_every_ten_seconds_never_waits_nor_lacks_a_record)
{
    keep_all_kinds_for_an_hour(SECONDS(10), 10);
    keep_all_kinds_for_an_hour(SECONDS(10), 120);
    keep_all_kinds_for_an_hour(SECONDS(10), 4500);
}

CAMPUS_TEST(a_list_whose_entries_run_out_between_queries_waits_rather_than_lack_one)
{
    add_devices(2, (struct traits){.ttl = 10});
    add_device(ordinary);
    for (; elapsed() < SECONDS(300); advance(SECONDS(11)))
        assert_int_equal(browse(BROWSE), 3);
}

/* A resolver asks again a little after its cached copy has expired. */
CAMPUS_TEST(a_list_that_is_asked_for_at_uneven_times_never_waits)
{
    struct prng prng = {31};
    add_devices(5, (struct traits){.ttl = 120});
    add_devices(5, (struct traits){.no_additionals = true});
    browse(BROWSE);
    while (elapsed() < HOUR) {
        advance(SECONDS(10) + prng_below(&prng, 3000));
        assert_complete(10);
    }
}

static void keep_resolving(msec_t period, uint32_t ttl)
{
    static const struct rr wanted[] = {
        {.owner = INSTANCE, .type = DNS_SRV},
        {.owner = INSTANCE, .type = DNS_TXT},
        {.owner = "host-2." HOSTS, .type = DNS_A},
    };
    add_devices(2, (struct traits){.ttl = ttl, .host_ttl = ttl, .no_additionals = true});
    for (; elapsed() < HOUR + SECONDS(1000); advance(period - elapsed() % period)) {
        FOR_EACH(rr, wanted)
            assert_int_equal(count_of(look_up(rr->owner, rr->type), DNS_ANSWER, rr->type), 1);
    }
    assert_counter(campus.counters.misses, ARRAY_LEN(wanted));
    assert_int_equal(held("host-1.local", DNS_A), 1);
    campus_restart();
}

CAMPUS_TEST(a_busy_srv_txt_or_address_never_waits)
{
    static const uint32_t ttls[] = {10, 120, 4500};
    FOR_EACH(ttl, ttls) {
        keep_resolving(SECONDS(1), *ttl);
        keep_resolving(SECONDS(10), *ttl);
    }
}

CAMPUS_TEST(a_busy_list_costs_a_few_packets_a_minute_and_known_answers_keep_devices_quiet)
{
    add_devices(30, ordinary);
    keep_browsing(30, SECONDS(1), SECONDS(2000));
    assert_in_range(packets_on(0), 1, 5 * 2000 / 60);
    assert_int_equal(traffic.ptr_answers, 2 * 30);
    assert_true(traffic.known_answers >= 2 * 30 * 2000 / 60);
}

CAMPUS_TEST(a_hundred_times_the_queries_make_little_more_traffic)
{
    add_devices(3, ordinary);
    keep_browsing(3, SECONDS(1), SECONDS(300));
    uint64_t packets = packets_on(0);
    campus_restart();
    add_devices(3, ordinary);
    keep_browsing(3, 10, SECONDS(300));
    assert_in_range(packets_on(0), 1, 2 * packets);
}

CAMPUS_TEST(readers_request_a_prefetch_of_a_busy_name_at_most_once_a_second)
{
    add_device(ordinary);
    look_up(HOST, DNS_A);
    advance(SECONDS(100));
    unsigned passed = 0;
    for (int i = 0; i < 3000; i++, advance(1)) {
        ask(HOST, DNS_A);
        passed += campus.miss.prefetch;
    }
    assert_int_equal(passed, 3);
}

CAMPUS_TEST(nothing_is_sent_once_the_clients_have_stopped)
{
    struct device *first = add_devices(5, (struct traits){.no_additionals = true, .host_ttl = 10});
    add_device((struct traits){.only_ptr = true});
    for (; elapsed() < SECONDS(200); advance(SECONDS(1))) {
        browse(BROWSE);
        device_set_power(first, elapsed() < SECONDS(180));
    }
    advance(SECONDS(10));
    uint64_t packets = packets_on(0);
    assert_int_equal(background_count(open_errands), 0);
    advance(2 * HOUR);
    assert_int_equal(packets_on(0), packets);
    assert_int_equal(timers_next(&sim.timers), MSEC_NEVER);
}

CAMPUS_TEST(what_was_only_overheard_is_left_to_expire)
{
    device_announce(add_device((struct traits){.no_additionals = true}));
    announce(RR(IPP "local", DNS_PTR, 4500, "<Bare." IPP "local>"));
    advance(2 * HOUR);
    assert_int_equal(packets_on(0), 0);
}

CAMPUS_TEST(a_refresh_that_is_lost_is_repeated_in_time)
{
    struct device *device = add_device(ordinary);
    for (; elapsed() < SECONDS(300); advance(SECONDS(1))) {
        look_up(HOST, DNS_A);
        device_set_power(device, elapsed() < SECONDS(80) || elapsed() > SECONDS(105));
    }
    assert_counter(campus.counters.misses, 1);
}

CAMPUS_TEST(a_record_that_was_withdrawn_is_not_asked_for)
{
    add_device(ordinary);
    look_up(HOST, DNS_A);
    advance(SECONDS(100));
    announce(RR("host-1.local", DNS_A, 0, "(203.0.113.1)"));
    look_up(HOST, DNS_A);
    advance(SECONDS(10));
    assert_int_equal(packets_on(0), 2);
}

CAMPUS_TEST(a_device_whose_announcement_was_lost_joins_a_busy_list_within_a_minute)
{
    add_device(ordinary);
    keep_browsing(1, SECONDS(1), SECONDS(500));
    add_device(ordinary);
    while (browse(BROWSE) == 1 && elapsed() < HOUR)
        advance(SECONDS(1));
    assert_in_range(elapsed(), SECONDS(500), SECONDS(562));
    assert_counter(campus.counters.misses, 1);
}

CAMPUS_TEST(devices_that_send_only_what_is_asked_are_followed_up_to_their_addresses)
{
    add_devices(30, (struct traits){.no_additionals = true});
    assert_int_equal(browse(BROWSE), 30);
    assert_in_range(latest.took, 120, 250);
    advance(800);
    assert_complete(30);
    advance(SECONDS(600));
    assert_in_range(packets_on(0), 6, 20);
}

CAMPUS_TEST(a_ptr_that_is_announced_alone_is_followed_up_at_the_next_query)
{
    add_device(ordinary);
    browse(BROWSE);
    add_device((struct traits){.no_additionals = true});
    announce(RR(IPP "local", DNS_PTR, 4500, "<Printer 2." IPP "local>"));
    assert_int_equal(browse(BROWSE), 2);
    assert_false(latest.missed);
    advance(100);
    assert_complete(2);
}

CAMPUS_TEST(follow_ups_that_get_no_answer_are_seldom_repeated)
{
    add_device((struct traits){.only_ptr = true});
    add_device((struct traits){.ipv4 = ""});
    for (; elapsed() < SECONDS(900); advance(100))
        assert_in_range(browse(BROWSE), 1, 2);
    assert_in_range(background_count(follow_ups), 4, 4 * (900 / 90 + 1));
    /* The repeats go alone, so each takes a packet. The other questions still share packets. */
    const struct mdns_querier_counters *sent = mdns_querier_counters(links.engine.querier, 0);
    assert_in_range(counter_get(&sent->sent_alone), 1, 11 * 900 / 60);
    assert_in_range(packets_on(0) - counter_get(&sent->sent_alone), 1, 7 * 900 / 60);
    assert_in_range(counter_get(&sent->questions_sent), 1, 21 * 900 / 60);
}

CAMPUS_TEST(records_that_point_at_each_other_set_off_no_chain_of_questions)
{
    announce(RR(IPP "local", DNS_PTR, 4500, "<" IPP "local>"),
             RR(IPP "local", DNS_PTR, 4500, "<a." IPP "local>"),
             RR("a." IPP "local", DNS_SRV, 4500, "000000000001 <b." IPP "local>"),
             RR("b." IPP "local", DNS_SRV, 4500, "000000000001 <a." IPP "local>"));
    browse(BROWSE);
    advance(HOUR);
    assert_in_range(background_count(follow_ups), 1, 3);
    assert_int_equal(background_count(open_errands), 0);
}

CAMPUS_TEST(the_link_is_not_asked_about_hosts_elsewhere)
{
    announce(RR("a." IPP "local", DNS_SRV, 120, "000000000277 <cloud.example.org>"),
             RR("a." IPP "local", DNS_SRV, 120, "000000000000 <.>"));
    assert_int_equal(count_of(look_up("a." BROWSE, DNS_SRV), DNS_ANSWER, DNS_SRV), 2);
    advance(SECONDS(10));
    assert_int_equal(packets_on(0), 0);
}
