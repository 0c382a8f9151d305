#include "mdns/cache/cache.h"

#include "support/links.h"

static const char *host(unsigned number)
{
    return text("h%05u.local", number);
}

static void add_hosts(uint32_t link, unsigned first, unsigned count)
{
    for (unsigned i = first; i < first + count; i++)
        announce_on(link, RECORDS(RR(host(i), DNS_A, 120, "(192.0.2.2)")));
}

static uint64_t records_on(uint32_t link)
{
    return counter_get(&cache_of(link)->counters.records);
}

static uint64_t bytes_on(uint32_t link)
{
    return counter_get(&cache_of(link)->counters.bytes);
}

LINKS_TEST(a_full_link_gives_up_the_record_heard_longest_ago)
{
    cache_of(0)->limits.records = 3;
    add_hosts(1, 0, 5);
    add_hosts(0, 0, 3);
    add_hosts(0, 0, 1);
    add_hosts(0, 3, 1);
    for (unsigned i = 0; i < 4; i++)
        assert_int_equal(held(host(i), DNS_A), i != 1);
    assert_counter(cache_of(0)->counters.evicted, 1);
    assert_int_equal(records_on(1), 5);
}

LINKS_TEST(one_message_may_push_out_its_own_records)
{
    cache_of(0)->limits.records = 1;
    announce(RR("a.local", DNS_TXT, 9, "01'1'"), RR("a.local", DNS_TXT, 9, "01'2'"),
             RR("b.local", DNS_TXT, 9, "01'3'"));
    assert_null(mdns_cache_find(links.engine.cache, 0, name("a.local")));
    assert_int_equal(held("b.local", DNS_TXT), 1);
}

LINKS_TEST(a_link_stays_within_its_bytes)
{
    struct prng prng = {12};
    cache_of(0)->limits.bytes = 20000;
    for (unsigned i = 0; i < 500; i++) {
        const char *owner = host(prng_below(&prng, 50));
        uint16_t type = (uint16_t)(1000 + i);
        announce(RR(owner, type, 120, repeat("00", prng_below(&prng, 1000))));
        assert_int_equal(held(owner, type), 1);
        assert_in_range(bytes_on(0), i < 100 ? 0 : 17000, 20000);
    }
}

static void assert_that_a_huge_record_evicts_nothing(void)
{
    add_hosts(0, 0, 5);
    announce(RR("huge.local", 65280, 120, repeat("00", 4000)));
    assert_counter(cache_of(0)->counters.rejected, 1);
    assert_int_equal(records_on(0), 5);
}

LINKS_TEST(a_record_larger_than_its_link_evicts_nothing)
{
    cache_of(0)->limits.bytes = 4000;
    assert_that_a_huge_record_evicts_nothing();
}

CUSTOM_LINKS_TEST(a_record_larger_than_the_cache_evicts_nothing)
{
    links_start(20, (struct mdns_limits){.records = 100, .bytes = 4000});
    cache_of(0)->limits = ample_limits;
    assert_that_a_huge_record_evicts_nothing();
}

LINKS_TEST(one_name_holds_a_bounded_number_of_records)
{
    struct mdns_heard heard = {.name = name("a.local"), .type = DNS_A, .ttl = 9, .len = 4};
    for (uint32_t i = 0; i <= MDNS_NAME_RECORDS_MAX; i++) {
        heard.rdata = (const uint8_t *)&i;
        mdns_cache_put(links.engine.cache, 0, &heard, sim.now);
    }
    assert_int_equal(held("a.local", DNS_A), 0);
    mdns_cache_commit(links.engine.cache, sim.now);
    assert_int_equal(held("a.local", DNS_A), MDNS_NAME_RECORDS_MAX);
    assert_counter(cache_of(0)->counters.rejected, 1);
}

CUSTOM_LINKS_TEST(a_flood_on_one_link_costs_a_quiet_link_nothing)
{
    links_start(20, (struct mdns_limits){.records = 100, .bytes = ample_limits.bytes});
    add_hosts(0, 0, 10);
    add_hosts(1, 0, 1000);
    assert_int_equal(records_on(0), 10);
    assert_int_equal(records_on(1), 90);
}

CUSTOM_LINKS_TEST(a_full_cache_takes_from_the_links_that_hold_the_most)
{
    links_start(20, (struct mdns_limits){.records = 120, .bytes = ample_limits.bytes});
    for (uint32_t link = 0; link < LINK_COUNT; link++)
        add_hosts(link, 0, link < 3 ? 40 : 30);
    for (uint32_t link = 0; link < LINK_COUNT; link++)
        assert_in_range(records_on(link), 28, 32);
    assert_int_equal(records_on(0) + records_on(1) + records_on(2) + records_on(3), 120);
}

CUSTOM_LINKS_TEST(the_total_of_bytes_is_shared_in_the_same_way)
{
    links_start(20, (struct mdns_limits){.records = ample_limits.records, .bytes = 60000});
    for (uint32_t link = 0; link < 3; link++)
        add_hosts(link, 0, 300);
    for (uint32_t link = 0; link < 3; link++)
        assert_in_range(bytes_on(link), 18000, 22000);
    assert_in_range(bytes_on(0) + bytes_on(1) + bytes_on(2), 59000, 60000);
}

LINKS_TEST(eviction_takes_a_record_from_the_middle_of_its_set)
{
    cache_of(0)->limits.records = 3;
    announce(RR("a.local", 1001, 9, ""), RR("a.local", 1002, 9, ""), RR("a.local", 1003, 9, ""));
    announce(RR("a.local", 1001, 9, ""), RR("a.local", 1004, 9, ""));
    for (uint16_t type = 1001; type <= 1004; type++)
        assert_int_equal(held("a.local", type), type != 1002);
}

/* Over 30 MB of records are evicted, with no quiescent state in between. */
LINKS_TEST(a_flood_of_changes_waits_for_old_records_to_be_freed_without_deadlock)
{
    static const uint8_t rdata[8000];
    cache_of(0)->limits.records = 10;
    struct mdns_heard heard = {
        .name = name("a.local"), .ttl = 9, .rdata = rdata, .len = sizeof(rdata)};
    for (heard.type = 1000; heard.type < 5000; heard.type++) {
        mdns_cache_put(links.engine.cache, 0, &heard, sim.now);
        mdns_cache_commit(links.engine.cache, sim.now);
    }
    assert_int_equal(held("a.local", DNS_ANY), 10);
}

static bool is_incomplete(const char *owner)
{
    return mdns_set_is_incomplete(mdns_cache_find(links.engine.cache, 0, name(owner)), sim.now);
}

LINKS_TEST(a_name_that_loses_a_live_record_is_incomplete_for_two_minutes)
{
    cache_of(0)->limits.records = 3;
    announce(RR("a.local", 1001, 900, ""), RR("a.local", 1002, 900, ""));
    announce(RR("b.local", 1001, 900, ""));
    assert_false(is_incomplete("a.local"));
    announce(RR("b.local", 1002, 900, ""));
    assert_false(is_incomplete("b.local"));

    cache_of(0)->limits.records = 4;
    announce(RR("a.local", 1003, 900, ""));
    advance(SECONDS(119));
    assert_true(is_incomplete("a.local"));
    advance(SECONDS(2));
    assert_false(is_incomplete("a.local"));
}

LINKS_TEST(a_refusal_makes_a_name_incomplete_and_is_logged_once)
{
    cache_of(0)->limits.bytes = 4000;
    announce(RR("a.local", 1001, 900, ""));
    uint32_t serial = mdns_change_log_serial(&links.engine.change_log, 0);
    for (int i = 0; i < 3; i++) {
        announce(RR("a.local", 65280, 120, repeat("00", 4000)));
        advance(SECONDS(100));
        assert_true(is_incomplete("a.local"));
        assert_int_equal(mdns_change_log_serial(&links.engine.change_log, 0), serial + 1);
    }
}
