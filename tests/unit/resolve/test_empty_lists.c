/* Tests what it costs when clients keep browsing a type that no device has. */
#include "support/big_group.h"

#define BROWSE IPP SERVICES

/* Browses every `period` ms for `span` ms. Each browse must be denied from the cache. */
static void keep_browsing(const char *list, const char *apex, msec_t period, msec_t span)
{
    for (msec_t end = sim.now + span; sim.now < end; advance(period))
        assert_denied_at_once(list, DNS_PTR, apex);
}

BIG_GROUP_TEST(at_any_rate_a_link_gets_at_most_one_question_a_minute)
{
    static const msec_t periods[] = {300, 10000, 45000, 61000, 100000, 125000, 200000, 320000};
    FOR_EACH(period, periods) {
        assert_int_equal(browse(BROWSE), 0);
        uint64_t before = questions_on(0);
        msec_t start = sim.now;
        while (sim.now < start + SECONDS(1200)) {
            advance(*period);
            assert_int_equal(browse(BROWSE), 0);
        }
        assert_in_range((questions_on(0) - before) / 2, 1, (sim.now - start) / SECONDS(60) + 1);
    }
}

BIG_GROUP_TEST(a_groups_empty_list_is_denied_at_once_for_one_question_a_minute)
{
    assert_int_equal(browse(IPP SCIENCE), 0);
    uint64_t before = all_packets();
    keep_browsing(IPP SCIENCE, SCIENCE, SECONDS(10), SECONDS(600));
    assert_in_range(all_packets() - before, 7 * ROUND_PACKETS, 10 * ROUND_PACKETS);
}

BIG_GROUP_TEST(a_device_that_announces_itself_is_listed_at_once)
{
    browse(BROWSE);
    keep_browsing(BROWSE, SERVICES, SECONDS(10), SECONDS(300));
    device_announce(add_device((struct traits){0}));
    assert_int_equal(browse(BROWSE), 1);
    assert_false(latest.missed);
}

BIG_GROUP_TEST(a_device_whose_announcement_was_lost_is_found_in_about_a_minute)
{
    browse(BROWSE);
    add_device((struct traits){0});
    msec_t start = sim.now;
    while (browse(BROWSE) == 0) {
        assert_in_range(sim.now - start, 0, SECONDS(70));
        advance(SECONDS(1));
    }
}

BIG_GROUP_TEST(the_refreshes_of_many_empty_lists_share_packets)
{
    static struct client clients[100];
    FOR_EACH(client, clients) {
        client_send(client, request_for(text("_t%td._tcp." SERVICES, client - clients), DNS_PTR));
        advance(100);
    }
    advance(SECONDS(6));
    uint64_t packets = packets_on(0);
    uint64_t questions = questions_on(0);
    for (size_t i = 0; i < 10 * ARRAY_LEN(clients); i++, advance(100))
        assert_denied_at_once(text("_t%zu._tcp." SERVICES, i % ARRAY_LEN(clients)), DNS_PTR,
                              SERVICES);
    assert_in_range(packets_on(0) - packets, 2, (questions_on(0) - questions) / 10);
}

static void flood_with_random_types(void)
{
    static int number;
    for (int i = 0; i < MDNS_NCACHE_ENTRIES_PER_LINK; i++)
        mark_list_complete(0, text("_r%d._tcp.local", number++));
}

BIG_GROUP_TEST(random_types_do_not_evict_a_list_that_clients_keep_browsing)
{
    browse(BROWSE);
    flood_with_random_types();
    advance(SECONDS(10));
    /* Once only, the list is not yet known to be in use, and is asked for briefly. */
    assert_int_equal(browse(BROWSE), 0);
    assert_in_range(latest.took, 120, 250);
    for (int i = 0; i < 5; i++) {
        flood_with_random_types();
        keep_browsing(BROWSE, SERVICES, SECONDS(10), SECONDS(40));
    }
}

BIG_GROUP_TEST(the_ncache_holds_300_empty_types_on_each_of_512_links)
{
    struct mdns_ncache *ncache = &links.engine.ncache;
    for (int pass = 0; pass < 3; pass++, advance(SECONDS(60))) {
        for (int type = 0; type < 300; type++) {
            const struct dns_name list = *name(text("_t%d._tcp.local", type));
            for (uint32_t link = 0; link < BIG_GROUP_LINKS; link++)
                mdns_ncache_put_empty_list(ncache, link, &list, 120, sim.now);
        }
    }
    for (int type = 0; type < 300; type++)
        assert_nodata(ask(text("_t%d._tcp." SCIENCE, type), DNS_PTR), SCIENCE);
}
