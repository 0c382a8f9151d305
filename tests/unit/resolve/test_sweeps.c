/* Tests the multicast and the delays when clients browse a big group for many types. */
#include <stdlib.h>

#include "resolve/watch.h"
#include "support/big_group.h"

#define SWEEP 50

static struct client clients[1000];

/* Sends SWEEP browses, `gap` ms apart, from `senders` addresses. Returns the packets they cause. */
static uint64_t sweep(msec_t gap, size_t senders)
{
    uint64_t before = all_packets();
    uint64_t asked_before = questions_on(BIG_GROUP_LINKS - 1);
    for (size_t i = 0; i < SWEEP; i++, advance(gap))
        browse_missing_type(&clients[i], text("192.0.2.%zu", 100 + i % senders), i);
    advance(SECONDS(600));
    for (size_t i = 0; i < SWEEP; i++) {
        assert_nodata(clients[i].reply, SCIENCE);
        assert_int_equal(clients[i].took, SECONDS(6));
    }
    /* Each type is asked at least twice on each family. */
    assert_in_range(questions_on(BIG_GROUP_LINKS - 1) - asked_before, 4 * SWEEP, 6 * SWEEP);
    return all_packets() - before;
}

BIG_GROUP_TEST(fifty_types_in_ten_seconds_take_under_10000_packets)
{
    for (int i = 0; i < 4; i++, advance(700))
        assert_in_range(sweep(200, 1), 0, 8 * ROUND_PACKETS);
}

BIG_GROUP_TEST(fifty_types_from_fifty_clients_take_under_10000_packets)
{
    for (int i = 0; i < 4; i++, advance(700))
        assert_in_range(sweep(200, SWEEP), 0, 9 * ROUND_PACKETS);
}

BIG_GROUP_TEST(fifty_types_at_once_are_all_denied)
{
    assert_in_range(sweep(0, 1), 0, 5 * ROUND_PACKETS);
}

BIG_GROUP_TEST(a_single_browse_of_a_quiet_group_is_not_paced)
{
    add_device((struct traits){.link = 300});
    assert_int_equal(browse(IPP SCIENCE), 1);
    assert_in_range(latest.took, 120, 250);
    assert_int_equal(all_packets(), ROUND_PACKETS);
}

BIG_GROUP_TEST(the_repeat_of_a_single_browse_is_not_paced)
{
    add_device((struct traits){.link = 300, .lost_queries = 2});
    assert_int_equal(browse(IPP SCIENCE), 1);
    assert_in_range(latest.took, 1000, 1300);
}

BIG_GROUP_TEST(ten_types_that_a_client_browses_together_are_all_asked_promptly)
{
    add_device((struct traits){.link = 300});
    for (size_t i = 0; i < 9; i++, advance(2))
        browse_missing_type(&clients[i], CLIENT, i);
    assert_int_equal(browse(IPP SCIENCE), 1);
    assert_in_range(latest.took, 120, 300);
    assert_int_equal(all_packets(), 2 * ROUND_PACKETS);
}

static void start_sweep(size_t count, msec_t gap)
{
    for (size_t i = 0; i < count; i++, advance(gap))
        browse_missing_type(&clients[i], OTHER_CLIENT, i);
}

/* No device answers for the subtype in _services._dns-sd._udp. */
BIG_GROUP_TEST(the_sweeping_client_finds_a_type_whose_first_query_is_lost)
{
    start_sweep(20, 200);
    add_device((struct traits){.link = 300, .lost_queries = 2});
    assert_int_equal(browse_from(OTHER_CLIENT, COLOR SCIENCE), 1);
    assert_in_range(latest.took, MDNS_PACE_MAX, 2 * MDNS_PACE_MAX + 400);
}

BIG_GROUP_TEST(a_type_that_was_overheard_is_prompt_even_for_the_sweeping_client)
{
    start_sweep(20, 200);
    device_announce(add_device((struct traits){.link = 300}));
    assert_int_equal(browse_from(OTHER_CLIENT, IPP SCIENCE), 1);
    assert_in_range(latest.took, 120, 250);
}

BIG_GROUP_TEST(a_client_that_joins_a_paced_search_ends_its_wait)
{
    add_device((struct traits){.link = 300});
    start_sweep(5, 200);
    advance(mdns_next_round(MDNS_PACE_MAX, sim.now) + 10 - sim.now);
    client_send(&clients[5], tcp_request(OTHER_CLIENT, IPP SCIENCE, DNS_PTR));
    assert_int_equal(browse(IPP SCIENCE), 1);
    assert_in_range(latest.took, 120, 250);
}

BIG_GROUP_TEST(an_endless_sweep_is_bounded_and_leaves_other_clients_prompt)
{
    add_device((struct traits){.link = 300});
    start_sweep(ARRAY_LEN(clients), 25);
    /* In 25 s: a round every 2.56 s, and the client's two slots every 12 s. */
    assert_in_range(all_packets(), 0, (10 + 6) * ROUND_PACKETS);
    static const char *const lists[] = {IPP SCIENCE, COLOR SCIENCE, TYPE_LIST SCIENCE, IPP ANNEX};
    add_device((struct traits){.link = 2});
    FOR_EACH(list, lists) {
        assert_in_range(browse(*list), 1, 2);
        assert_in_range(latest.took, 0, 250);
    }
}

BIG_GROUP_TEST(one_client_gets_half_of_the_group_slots_and_regains_them)
{
    size_t most = PENDING_GROUP_SLOTS / 2 / BIG_GROUP_LINKS;
    for (size_t first = 0; first <= 100; first += 100, advance(SECONDS(6))) {
        for (size_t i = first; i <= first + most; i++)
            browse_missing_type(&clients[i], CLIENT, i);
        assert_pending_counter(waiting, most);
        assert_error(clients[first + most].reply, DNS_SERVFAIL);
    }
}

BIG_GROUP_TEST(many_queries_for_one_question_share_its_slots_and_packets)
{
    FOR_EACH(client, clients)
        browse_missing_type(client, text("192.0.2.%td", (client - clients) % 250), 0);
    assert_pending_counter(joined, ARRAY_LEN(clients) - 1);
    FOR_EACH(client, clients)
        assert_nodata(client_await(client), SCIENCE);
    assert_int_equal(all_packets(), 3 * ROUND_PACKETS);
}

static void ignore_change(void *context UNUSED, msec_t now UNUSED)
{
}

BIG_GROUP_TEST(fifty_subscriptions_share_packets_and_come_to_cost_under_a_question_a_minute)
{
    struct watches *watches = watches_new(&campus.prefetch, NULL, NULL);
    struct watch *started[SWEEP];
    for (size_t i = 0; i < SWEEP; i++, advance(200)) {
        struct proxy_question question = {.link = LINK_NONE,
                                          .type = DNS_PTR,
                                          .gathered = true,
                                          .name = *name(text("_t%zu._tcp.local", i))};
        started[i] = watch_new(&campus.proxy, &question, ip(CLIENT), ignore_change, NULL);
        watch_start(watches, started[i], i, sim.now);
    }
    advance(SECONDS(6));
    assert_in_range(all_packets(), 0, 9 * ROUND_PACKETS);
    assert_in_range(questions_on(0), 4 * SWEEP, 8 * SWEEP);
    advance(SECONDS(120));
    uint64_t before = questions_on(0);
    advance(SECONDS(240));
    assert_in_range((questions_on(0) - before) / 2, SWEEP, 4 * SWEEP);
    FOR_EACH(watch, started) {
        watch_stop(*watch, sim.now);
        free(*watch);
    }
    watches_free(watches);
}
