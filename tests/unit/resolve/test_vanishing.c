/*
 * Tests that reconfirmation (RFC 6762 10.4) removes devices that leave without a goodbye, and keeps
 * devices that are only slow or unreachable.
 */
#include "support/clients.h"

#define BROWSE IPP SERVICES

static const struct traits ordinary;

/* Browses until the list has `count` entries, and returns how long that took. */
static msec_t time_until(const char *list, size_t count, msec_t period)
{
    msec_t start = sim.now;
    while (browse(list) != count) {
        assert_in_range(sim.now - start, 0, SECONDS(600));
        advance(period);
    }
    return sim.now - start;
}

static void assert_stays(const char *list, size_t count, msec_t span)
{
    for (msec_t end = sim.now + span; sim.now < end; advance(SECONDS(1)))
        assert_int_equal(browse(list), count);
}

static void vanish_after(msec_t uptime, struct traits traits, msec_t period)
{
    struct device *device = add_device(traits);
    add_devices(2, ordinary);
    assert_stays(BROWSE, 3, uptime);
    device_set_power(device, false);
    assert_in_range(time_until(BROWSE, 2, period), 0, SECONDS(130));
    assert_stays(BROWSE, 2, SECONDS(130));
    assert_counter(campus.counters.misses, 1);
    campus_restart();
}

CAMPUS_TEST(a_vanished_device_leaves_a_busy_list_in_about_two_minutes_whatever_its_ttls)
{
    static const struct traits kinds[] = {
        {.host_ttl = 10}, {.host_ttl = 120},        {.host_ttl = 4500},
        {.ttl = 120},     {.no_additionals = true}, {.only_ptr = true},
    };
    FOR_EACH(traits, kinds) {
        for (msec_t uptime = SECONDS(1); uptime < SECONDS(200); uptime += SECONDS(46)) {
            vanish_after(uptime, *traits, SECONDS(1));
            vanish_after(uptime, *traits, SECONDS(10));
        }
    }
}

CAMPUS_TEST(a_vanished_device_leaves_its_subtype_and_the_list_of_types)
{
    static const char *const lists[] = {COLOR SERVICES, TYPE_LIST SERVICES};
    struct device *device = add_device(ordinary);
    FOR_EACH(list, lists) {
        device_set_power(device, true);
        assert_stays(*list, 1, SECONDS(300));
        device_set_power(device, false);
        assert_in_range(time_until(*list, 0, SECONDS(1)), SECONDS(10), SECONDS(130));
    }
}

CAMPUS_TEST(devices_that_vanish_one_after_another_all_leave_in_time)
{
    struct device *devices[12];
    add_device(ordinary);
    browse(BROWSE);
    FOR_EACH(device, devices) {
        *device = add_device(ordinary);
        device_announce(*device);
        device_set_power(*device, false);
        advance(SECONDS(3));
    }
    assert_in_range(time_until(BROWSE, 1, SECONDS(1)), SECONDS(10), SECONDS(130));
    assert_int_equal(background_count(vanished), ARRAY_LEN(devices));
}

CAMPUS_TEST(a_device_that_vanished_long_ago_leaves_ten_seconds_after_the_first_browse)
{
    struct device *device = add_devices(2, ordinary);
    browse(BROWSE);
    device_set_power(device, false);
    advance(SECONDS(1800));
    assert_in_range(time_until(BROWSE, 1, SECONDS(1)), SECONDS(10), SECONDS(12));
}

CAMPUS_TEST(a_reconfirmed_ptr_gets_two_queries_or_more_and_is_not_a_known_answer)
{
    announce(RR(IPP "local", DNS_PTR, 4500, "<Gone." IPP "local>"));
    advance(SECONDS(200));
    browse(BROWSE);
    advance(SECONDS(10) - latest.took - 1);
    assert_int_equal(held(IPP "local", DNS_PTR), 1);
    assert_in_range(links.count, 2 * 2, 2 * 4);
    for (size_t i = 0; i < links.count; i++)
        assert_section(links.sent[i].message, DNS_ANSWER, NULL, 0);
    advance(1);
    assert_int_equal(held(IPP "local", DNS_PTR), 0);
}

CAMPUS_TEST(a_device_that_misses_the_first_reconfirmation_queries_stays)
{
    device_announce(add_device((struct traits){.lost_queries = 4}));
    advance(SECONDS(200));
    assert_stays(BROWSE, 1, SECONDS(30));
}

CAMPUS_TEST(a_live_device_that_has_only_a_ptr_stays)
{
    add_device((struct traits){.only_ptr = true});
    assert_stays(BROWSE, 1, SECONDS(5000));
    assert_counter(campus.counters.misses, 1);
}

CAMPUS_TEST(a_device_that_comes_back_is_listed_at_its_announcement)
{
    struct device *device = add_devices(2, ordinary);
    browse(BROWSE);
    device_set_power(device, false);
    time_until(BROWSE, 1, SECONDS(1));
    device_set_power(device, true);
    device_announce(device);
    assert_stays(BROWSE, 2, SECONDS(300));
}

CAMPUS_TEST(nothing_is_dropped_while_the_link_cannot_be_asked)
{
    static struct client clients[400];
    add_devices(3, ordinary);
    add_device((struct traits){.only_ptr = true});
    assert_stays(BROWSE, 4, SECONDS(30));
    set_link_up(0, false);
    FOR_EACH(client, clients) {
        client_send(client, request_for(BROWSE, DNS_PTR));
        advance(SECONDS(1));
        assert_int_equal(held(IPP "local", DNS_PTR), 4);
    }
    set_link_up(0, true);
    assert_stays(BROWSE, 4, SECONDS(200));
    assert_int_equal(background_count(vanished), 0);
}

/* After a port comes up, its devices may need longer before they answer. */
CAMPUS_TEST(a_reconfirmation_delayed_by_a_down_link_still_gets_its_ten_seconds)
{
    struct device *device = add_device(ordinary);
    device_announce(device);
    advance(SECONDS(200));
    set_link_up(0, false);
    device_set_power(device, false);
    client_send(&latest, request_for(BROWSE, DNS_PTR));
    advance(8900);
    set_link_up(0, true);
    advance(1500);
    assert_int_equal(held(IPP "local", DNS_PTR), 1);
}

CAMPUS_TEST(silence_proves_nothing_if_the_link_has_gone_down_meanwhile)
{
    announce(RR(IPP "local", DNS_PTR, 4500, "<Slow." IPP "local>"));
    advance(SECONDS(200));
    browse(BROWSE);
    advance(830);
    set_link_up(0, false);
    advance(SECONDS(60));
    assert_int_equal(held(IPP "local", DNS_PTR), 1);
}

CAMPUS_TEST(the_time_that_a_vanished_device_stays_is_a_setting)
{
    struct mdns_timing timing = MDNS_TIMING_DEFAULT;
    timing.recheck = 30;
    set_timing(timing);
    struct device *device = add_devices(2, ordinary);
    assert_stays(BROWSE, 2, SECONDS(100));
    device_set_power(device, false);
    assert_in_range(time_until(BROWSE, 1, SECONDS(1)), SECONDS(10), SECONDS(40));
    assert_counter(campus.counters.misses, 1);
}
