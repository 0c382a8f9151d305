#include "mdns/querier/reconfirm_all.h"

#include "support/clients.h"

static struct mdns_reconfirm_all reconfirm_all;

static int set_up(void **state)
{
    return campus_set_up(state) ||
           !mdns_reconfirm_all_init(&reconfirm_all, &campus.prefetch.background);
}

static int tear_down(void **state)
{
    mdns_reconfirm_all_free(&reconfirm_all);
    return campus_tear_down(state);
}

#define RECONFIRM_ALL_TEST(title) TEST_WITH(title, set_up, tear_down)

static struct device *add_known_device(uint32_t link)
{
    struct device *device = add_device((struct traits){.link = link, .host_ttl = 4500});
    device_announce(device);
    return device;
}

RECONFIRM_ALL_TEST(what_went_during_an_outage_is_dropped_and_the_rest_is_served_throughout)
{
    add_known_device(0);
    device_set_power(add_known_device(0), false);
    device_set_power(add_known_device(1), false);
    advance(SECONDS(5));
    mdns_reconfirm_all_start(&reconfirm_all, 0, sim.now, sim.now);
    for (int i = 0; i < 200; i++, advance(100))
        assert_int_equal(held("host-1.local", DNS_A) + held("printer 1." IPP "local", DNS_SRV), 2);
    assert_int_equal(held(IPP "local", DNS_PTR), 1);
    assert_int_equal(held("host-2.local", DNS_A) + held("printer 2." IPP "local", DNS_ANY), 0);
    assert_int_equal(held_on(1, "host-3.local", DNS_A), 1);
    assert_int_equal(packets_on(1), 0);
    assert_int_equal(reconfirm_all.pending, 0);
}

RECONFIRM_ALL_TEST(a_large_link_is_reconfirmed_in_full_within_its_share_of_slots)
{
    for (int i = 0; i < 3000; i++)
        announce(RR(text("gone-%d.local", i), DNS_A, 4500, "(203.0.113.9)"));
    advance(SECONDS(5));
    mdns_reconfirm_all_start(&reconfirm_all, 0, sim.now, sim.now);
    for (int i = 0; i < 600 && counter_get(&cache_of(0)->counters.records) > 0; i++) {
        advance(SECONDS(1));
        links.count = 0;
        assert_in_range(background_count(open_errands), 0, MDNS_BACKGROUND_QUERIES_PER_LINK / 4);
    }
    assert_counter(cache_of(0)->counters.records, 0);
}

RECONFIRM_ALL_TEST(a_link_that_goes_down_again_is_not_reconfirmed)
{
    add_known_device(0);
    advance(SECONDS(5));
    mdns_reconfirm_all_start(&reconfirm_all, 0, sim.now, sim.now);
    set_link_up(0, false);
    advance(SECONDS(60));
    assert_int_equal(held("host-1.local", DNS_A), 1);
}
