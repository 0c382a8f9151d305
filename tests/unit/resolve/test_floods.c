/* Tests that one client's flood of queries for missing names does not starve other queries. */
#include "support/clients.h"

#define BROWSE IPP SERVICES
#define BUSY   "too many queries are waiting for the link"

static const struct traits ordinary;

/* A client that asks for a new name at a steady rate. */
static struct flood {
    struct timer timer;
    const char *from;
    const char *suffix;
    uint16_t type;
    unsigned per_second;
    msec_t start;
    unsigned sent;
    unsigned ends[PROXY_BUSY + 1]; /* how many queries ended with each `enum proxy_if_unknown` */
    struct pending_query queries[16384];
} flood;

static void on_flood_done(struct pending_query *query, enum proxy_if_unknown how, msec_t now UNUSED)
{
    query->done = NULL;
    flood.ends[how]++;
}

static void on_flood_due(struct timer *timer, msec_t now)
{
    for (; flood.sent <= (now - flood.start) * flood.per_second / 1000; flood.sent++) {
        struct pending_query *query = &flood.queries[flood.sent % ARRAY_LEN(flood.queries)];
        struct proxy_request request =
            tcp_request(flood.from, text("unknown-%u.%s", flood.sent, flood.suffix), flood.type);
        assert_null(query->done);
        assert_int_equal(reply_to(request, PROXY_ASK).len, 0);
        query->done = on_flood_done;
        pending_query_start(campus.pending, query, &campus.miss.question, &request.client, now);
    }
    timer_arm(&sim.timers, timer, now + 1);
}

static void start_flood(const char *from, unsigned per_second, const char *suffix, uint16_t type)
{
    flood = (struct flood){
        .from = from, .suffix = suffix, .type = type, .per_second = per_second, .start = sim.now};
    timer_init(&flood.timer, on_flood_due);
    timer_arm(&sim.timers, &flood.timer, sim.now);
}

static int tear_down(void **state)
{
    timer_cancel(&sim.timers, &flood.timer);
    return campus_tear_down(state);
}

#define FLOOD_TEST(title) TEST_WITH(title, campus_set_up, tear_down)

/*
 * Checks that `count` uncached hosts each resolve within `max_time` ms. The look-ups are 137 ms
 * apart, so they fall at many points of the rate limit's one-second window.
 */
static void assert_hosts_resolve(unsigned count, msec_t max_time)
{
    add_devices(count, ordinary);
    for (unsigned i = 1; i <= count; i++, advance(137)) {
        assert_int_equal(count_of(look_up(text("host-%u." HOSTS, i), DNS_A), DNS_ANSWER, DNS_A), 1);
        assert_true(latest.missed);
        assert_in_range(latest.took, 0, max_time);
    }
}

FLOOD_TEST(under_2000_unknown_names_a_second_another_clients_cold_look_up_takes_under_a_second)
{
    start_flood(OTHER_CLIENT, 2000, HOSTS, DNS_A);
    assert_hosts_resolve(60, 999);
    assert_in_range(packets_on(0), 100, 20 * (elapsed() / 1000 + 1));
    assert_true(flood.ends[PROXY_BUSY] > flood.sent / 2);
}

FLOOD_TEST(under_a_flood_a_cold_browse_is_complete_in_under_a_second)
{
    add_devices(30, ordinary);
    start_flood(OTHER_CLIENT, 2000, HOSTS, DNS_A);
    advance(3333);
    assert_int_equal(browse(BROWSE), 30);
    assert_in_range(latest.took, 120, 999);
}

FLOOD_TEST(under_a_flood_of_group_browses_a_cold_look_up_takes_under_a_second)
{
    start_flood(OTHER_CLIENT, 2000, "_tcp." SCIENCE, DNS_PTR);
    assert_hosts_resolve(30, 999);
}

FLOOD_TEST(a_busy_list_stays_complete_and_fresh_through_a_flood)
{
    add_devices(10, (struct traits){.ttl = 10, .host_ttl = 10});
    browse(BROWSE);
    start_flood(OTHER_CLIENT, 2000, "_tcp." SERVICES, DNS_PTR);
    for (; elapsed() < SECONDS(25); advance(SECONDS(1))) {
        assert_int_equal(browse(BROWSE), 10);
        assert_false(latest.missed);
        assert_int_equal(count_of(latest.reply, DNS_ADDITIONAL, DNS_A), 10);
    }
}

FLOOD_TEST(a_flood_does_not_delay_queries_for_other_links)
{
    start_flood(CLIENT, 2000, LAB, DNS_A);
    advance(SECONDS(2));
    assert_hosts_resolve(10, 10);
}

/* The flooding client may be a resolver, with other users behind it. */
FLOOD_TEST(a_good_name_gets_through_a_moderate_flood_from_the_same_client)
{
    start_flood(CLIENT, 300, HOSTS, DNS_A);
    assert_hosts_resolve(100, 999);
    assert_true(flood.ends[PROXY_BUSY] > 0);
}

FLOOD_TEST(a_flooding_clients_question_gains_priority_when_another_client_joins)
{
    static struct client flooder;
    add_device(ordinary);
    start_flood(OTHER_CLIENT, 2000, HOSTS, DNS_A);
    advance(500);
    client_send(&flooder, tcp_request(OTHER_CLIENT, "host-1." HOSTS, DNS_A));
    assert_int_equal(count_of(look_up("host-1." HOSTS, DNS_A), DNS_ANSWER, DNS_A), 1);
    assert_pending_counter(joined, 1);
    assert_in_range(latest.took, 0, 250);
}

FLOOD_TEST(every_query_of_a_flood_gets_one_reply_and_then_the_link_is_quiet)
{
    start_flood(OTHER_CLIENT, 2000, HOSTS, DNS_A);
    for (int i = 0; i < 80; i++, advance(100))
        assert_in_range(counter_get(&pending_table_counters(campus.pending, 0)->waiting), 0,
                        PENDING_SLOTS_PER_LINK / 2);
    timer_cancel(&sim.timers, &flood.timer);
    advance(SECONDS(6));
    assert_int_equal(flood.ends[PROXY_NODATA] + flood.ends[PROXY_FAIL] + flood.ends[PROXY_BUSY],
                     flood.sent);
    assert_pending_counter(turned_away, flood.ends[PROXY_BUSY]);
    assert_counter(mdns_querier_counters(links.engine.querier, 0)->open_questions, 0);
}

/* RFC 8914 4.1. */
FLOOD_TEST(a_refused_query_gets_servfail_with_an_extended_error_and_no_negative_entry)
{
    start_flood(CLIENT, 10000, HOSTS, DNS_A);
    advance(200);
    client_send(&latest, edns_request_for("late." HOSTS, DNS_A, 1232));
    assert_ede(latest.reply, DNS_SERVFAIL, 0, BUSY);
    assert_int_equal(ask("late." HOSTS, DNS_A).len, 0);
}

FLOOD_TEST(an_evicted_query_gets_servfail_with_an_extended_error_and_no_negative_entry)
{
    client_send(&latest, edns_request_for("first." HOSTS, DNS_A, 1232));
    start_flood(CLIENT, 2000, HOSTS, DNS_A);
    assert_ede(client_await(&latest), DNS_SERVFAIL, 0, BUSY);
    assert_in_range(latest.took, 500, 1000);
    assert_int_equal(ask("first." HOSTS, DNS_A).len, 0);
}
