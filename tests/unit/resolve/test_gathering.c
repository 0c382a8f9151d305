/* Tests when a browse list counts as complete, and how long a client waits for a complete list. */
#include "support/clients.h"

#define BROWSE IPP SERVICES

static const struct traits ordinary;

CAMPUS_TEST(thirty_devices_are_all_in_the_first_reply_within_250_ms)
{
    add_devices(28, ordinary);
    add_device((struct traits){.delay = 20});
    add_device((struct traits){.delay = 120});
    assert_int_equal(browse(BROWSE), 30);
    assert_in_range(latest.took, 120, 250);
    assert_int_equal(count_of(latest.reply, DNS_ADDITIONAL, DNS_SRV), 30);
    advance(SECONDS(600));
    assert_int_equal(packets_on(0), 2 * 2); /* the browse, and the second one for dozing devices */
}

CAMPUS_TEST(subtypes_and_the_list_of_types_are_gathered_too)
{
    add_devices(30, ordinary);
    assert_int_equal(browse(COLOR SERVICES), 30);
    assert_in_range(latest.took, 120, 250);
    client_send(&latest, request_for(TYPE_LIST SERVICES, DNS_PTR));
    advance(125);
    announce(RR(TYPE_LIST "local", DNS_PTR, 4500, "<_ssh._tcp.local>"));
    assert_answers(client_await(&latest), RR(TYPE_LIST SERVICES, DNS_PTR, 10, "<" BROWSE ">"),
                   RR(TYPE_LIST SERVICES, DNS_PTR, 10, "<_ssh._tcp." SERVICES ">"));
}

CAMPUS_TEST(unique_records_return_at_the_first_answer)
{
    add_device((struct traits){.delay = 7, .no_additionals = true, .ipv6 = "2001:db8::1"});
    const struct rr records[] = {
        RR("host-1." HOSTS, DNS_A, 10, "(203.0.113.1)"),
        RR("Printer 1." BROWSE, DNS_TXT, 10, "09'txtvers=1'"),
        RR("Printer 1." BROWSE, DNS_SRV, 10, "0000 0000 0277 <host-1." HOSTS ">"),
    };
    FOR_EACH(record, records) {
        assert_answers(look_up(record->owner, record->type), *record);
        assert_int_equal(latest.took, 7);
    }
    client_send(&latest, request_for("1." REVERSE, DNS_PTR));
    advance(7);
    announce(RR("1." REVERSE, DNS_PTR, 120, "<host-1.local>"));
    client_await(&latest);
    assert_int_equal(latest.took, 7);
}

CAMPUS_TEST(devices_that_are_all_slow_are_still_gathered_together)
{
    for (msec_t delay = 400; delay <= 500; delay += 10)
        add_device((struct traits){.delay = delay});
    assert_int_equal(browse(BROWSE), 11);
    assert_in_range(latest.took, 500, 600);
}

CAMPUS_TEST(a_first_answer_at_the_end_of_the_window_keeps_it_open)
{
    add_device((struct traits){.delay = 190});
    add_device((struct traits){.delay = 280});
    assert_int_equal(browse(BROWSE), 2);
    assert_in_range(latest.took, 280, 400);
}

CAMPUS_TEST(a_slow_device_does_not_delay_the_reply_and_is_in_the_next_reply)
{
    add_device(ordinary);
    add_device((struct traits){.delay = 700});
    assert_int_equal(browse(BROWSE), 1);
    assert_in_range(latest.took, 120, 250);
    advance(600);
    assert_int_equal(browse(BROWSE), 2);
}

CAMPUS_TEST(a_lost_first_query_is_made_up_for_by_the_repeat)
{
    add_devices(30, (struct traits){.lost_queries = 2});
    assert_int_equal(browse(BROWSE), 30);
    assert_in_range(latest.took, 1000, 1300);
}

CAMPUS_TEST(devices_of_one_family_are_found)
{
    add_device((struct traits){.disabled_on[IP_V4] = true});
    add_device((struct traits){.disabled_on[IP_V6] = true});
    assert_int_equal(browse(BROWSE), 2);
}

CAMPUS_TEST(a_family_that_becomes_usable_late_is_waited_for)
{
    add_device(ordinary);
    add_device((struct traits){.disabled_on[IP_V6] = true});
    links.room[IP_V4] = 0;
    client_send(&latest, request_for(BROWSE, DNS_PTR));
    advance(750);
    links.room[IP_V4] = 1472;
    set_link_up(0, true);
    assert_int_equal(count_of(client_await(&latest), DNS_ANSWER, DNS_PTR), 2);
    assert_in_range(latest.took, 750 + 120, 750 + 250);
}

TEST_WITH(a_family_that_the_rate_limit_delays_is_waited_for, NULL, campus_tear_down)
{
    campus_start(1);
    add_device((struct traits){.disabled_on[IP_V4] = true});
    add_device((struct traits){.disabled_on[IP_V6] = true});
    assert_int_equal(browse(BROWSE), 2);
    assert_in_range(latest.took, 1000, 1300);
}

CAMPUS_TEST(a_family_that_never_becomes_usable_is_given_up)
{
    add_device(ordinary);
    links.room[IP_V4] = 0;
    assert_int_equal(browse(BROWSE), 1);
    assert_in_range(latest.took, 120, 2000);
}

/* RFC 6762 7.2: with TC, devices wait 400 to 500 ms. */
CAMPUS_TEST(known_answers_that_need_a_second_packet_lengthen_the_window)
{
    for (int i = 0; i < 100; i++)
        device_announce(add_device(ordinary));
    add_device((struct traits){.delay = 120});
    advance(SECONDS(2));
    assert_int_equal(browse(BROWSE), 101);
    assert_in_range(latest.took, 500, 600);
    assert_true(traffic.truncated > 0);
    assert_int_equal(traffic.known_answers, 2 * 100);
}

CAMPUS_TEST(the_gathering_window_is_a_setting)
{
    struct mdns_timing timing = MDNS_TIMING_DEFAULT;
    timing.gather = 800;
    set_timing(timing);
    add_device(ordinary);
    add_device((struct traits){.delay = 700});
    assert_int_equal(browse(BROWSE), 2);
    assert_int_equal(latest.took, 800);
}

CAMPUS_TEST(a_window_as_long_as_the_search_deadline_still_gives_the_list)
{
    struct mdns_timing timing = MDNS_TIMING_DEFAULT;
    timing.gather = timing.silence = SECONDS(1);
    set_timing(timing);
    add_device((struct traits){.delay = 900});
    assert_int_equal(browse(BROWSE), 1);
    assert_int_equal(latest.took, SECONDS(1));
}

CAMPUS_TEST(an_overheard_announcement_is_not_a_complete_list)
{
    device_announce(add_devices(30, ordinary));
    assert_int_equal(browse(BROWSE), 30);
    assert_true(latest.missed);
    assert_int_equal(traffic.known_answers, 2);
}

CAMPUS_TEST(a_list_that_was_only_overheard_needs_no_answer_to_become_complete)
{
    device_announce(add_device(ordinary));
    assert_int_equal(browse(BROWSE), 1);
    assert_in_range(latest.took, 120, 250);
}

CAMPUS_TEST(a_complete_list_comes_at_once_with_what_was_announced_or_withdrawn_since)
{
    add_devices(2, ordinary);
    browse(BROWSE);
    device_announce(add_device(ordinary));
    assert_int_equal(browse(BROWSE), 3);
    announce(RR(IPP "local", DNS_PTR, 0, "<Printer 1." IPP "local>"));
    advance(SECONDS(3));
    assert_int_equal(browse(BROWSE), 2);
    assert_counter(campus.counters.misses, 1);
}

CAMPUS_TEST(a_list_is_complete_only_for_its_own_name_and_link)
{
    device_announce(add_device(ordinary));
    device_announce(add_device((struct traits){.link = 1}));
    browse(BROWSE);
    assert_int_equal(ask(COLOR SERVICES, DNS_PTR).len, 0);
    assert_int_equal(ask(IPP LAB, DNS_PTR).len, 0);
    assert_int_not_equal(ask(IPP HOSTS, DNS_PTR).len, 0);
}

CAMPUS_TEST(a_list_that_nobody_asked_for_in_two_minutes_is_gathered_again)
{
    add_device(ordinary);
    browse(BROWSE);
    advance(MDNS_SECOND_BROWSE_DELAY + 500);
    add_device(ordinary);
    advance(SECONDS(120));
    assert_int_equal(browse(BROWSE), 2);
    assert_in_range(latest.took, 120, 250);
}

CAMPUS_TEST(a_list_that_lost_an_entry_to_eviction_is_gathered_again)
{
    add_devices(5, ordinary);
    browse(BROWSE);
    advance(SECONDS(2));
    cache_of(0)->limits.records = counter_get(&cache_of(0)->counters.records);
    for (int i = 0; held(IPP "local", DNS_PTR) == 5; i++)
        announce(RR(text("%d.local", i), DNS_A, 120, "(203.0.113.99)"));
    cache_of(0)->limits = ample_limits;
    assert_int_equal(browse(BROWSE), 5);
    assert_true(latest.missed);
}

CAMPUS_TEST(a_list_that_lost_an_entry_to_its_ttl_is_gathered_again)
{
    add_device(ordinary);
    add_device((struct traits){.ttl = 60});
    browse(BROWSE);
    advance(SECONDS(70));
    assert_int_equal(browse(BROWSE), 2);
}

CAMPUS_TEST(the_expiry_of_another_record_of_the_name_leaves_the_list_complete)
{
    add_device(ordinary);
    browse(BROWSE);
    announce(RR(IPP "local", DNS_TXT, 1, "00"));
    advance(SECONDS(3));
    assert_int_not_equal(ask(BROWSE, DNS_PTR).len, 0);
}

CAMPUS_TEST(a_query_that_could_not_be_sent_does_not_make_a_list_complete)
{
    device_announce(add_devices(2, ordinary));
    set_link_up(0, false);
    assert_error(look_up(BROWSE, DNS_PTR), DNS_SERVFAIL);
    set_link_up(0, true);
    assert_int_equal(browse(BROWSE), 2);
}

CAMPUS_TEST(clients_that_come_during_the_window_get_the_complete_list_with_the_first)
{
    static struct client clients[20];
    add_devices(30, ordinary);
    FOR_EACH(client, clients) {
        client_send(client, tcp_request(text("192.0.2.%td", client - clients), BROWSE, DNS_PTR));
        advance(9);
    }
    FOR_EACH(client, clients)
        assert_int_equal(count_of(client_await(client), DNS_ANSWER, DNS_PTR), 30);
    assert_in_range(elapsed(), 180, 250);
    assert_int_equal(packets_on(0), 2);
}

/* RFC 6762 10.2. */
CAMPUS_TEST(a_cache_flush_bit_on_one_entry_does_not_empty_the_list)
{
    add_devices(3, ordinary);
    browse(BROWSE);
    advance(SECONDS(2));
    announce(UNIQUE(IPP "local", DNS_PTR, 4500, "<Faulty." IPP "local>"));
    advance(SECONDS(2));
    assert_int_equal(browse(BROWSE), 4);
}
