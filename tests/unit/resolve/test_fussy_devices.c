/* Tests devices that miss a query: because of what else its packet has, or because they doze. */
#include "support/big_group.h"

#define BROWSE IPP SERVICES

static const struct traits fussy[] = {
    {.needs_one_question = true, .needs_bare_query = true},
    {.reads_first_question = true},
    {.chokes_on = "missing-0.local"},
};

static struct client clients[2000];
static size_t client_count;

static void restart(void)
{
    campus_restart();
    client_count = 0;
}

static void ask_for_missing_hosts(const char *from, size_t count)
{
    for (size_t i = 0; i < count; i++)
        client_send(&clients[client_count++],
                    tcp_request(from, text("missing-%zu." HOSTS, i), DNS_A));
}

static void assert_found(const char *owner, uint16_t type, msec_t within)
{
    assert_int_equal(count_of(look_up(owner, type), DNS_ANSWER, type), 1);
    assert_in_range(latest.took, 0, within);
}

CAMPUS_TEST(on_a_quiet_link_the_first_query_for_a_host_goes_alone)
{
    FOR_EACH(traits, fussy) {
        restart();
        add_device(*traits);
        ask_for_missing_hosts(CLIENT, 1);
        assert_found("host-1." HOSTS, DNS_A, 10);
    }
}

CAMPUS_TEST(the_last_of_a_clients_twenty_questions_goes_alone_before_its_deadline)
{
    FOR_EACH(traits, fussy) {
        restart();
        add_device(*traits);
        ask_for_missing_hosts(CLIENT, 19);
        assert_found("host-1." HOSTS, DNS_A, SECONDS(6));
        assert_in_range(packets_on(0), 0, 20 * (elapsed() / 1000 + 1));
    }
}

CAMPUS_TEST(a_missing_type_is_not_denied_until_it_has_gone_alone)
{
    FOR_EACH(traits, fussy) {
        restart();
        struct traits dual = *traits;
        dual.ipv6 = "2001:db8::1";
        add_device(dual);
        announce(RR("host-1.local", DNS_A, 120, "(203.0.113.1)"));
        ask_for_missing_hosts(CLIENT, 10);
        assert_found("host-1." HOSTS, DNS_AAAA, 2500);
    }
}

CAMPUS_TEST(a_missing_type_is_still_denied_in_200_ms_on_a_quiet_link)
{
    add_device(fussy[0]);
    assert_nodata(look_up("host-1." HOSTS, DNS_AAAA), HOSTS);
    assert_int_equal(latest.took, 200);
}

CAMPUS_TEST(a_list_that_was_empty_is_not_denied_until_it_has_gone_alone)
{
    FOR_EACH(traits, fussy) {
        restart();
        assert_int_equal(browse(BROWSE), 0);
        advance(SECONDS(130));
        add_device(*traits);
        ask_for_missing_hosts(CLIENT, 10);
        assert_int_equal(browse(BROWSE), 1);
    }
}

CAMPUS_TEST(another_clients_flood_does_not_keep_a_question_from_going_alone)
{
    restart();
    add_device(fussy[0]);
    ask_for_missing_hosts(OTHER_CLIENT, 1000);
    advance(900);
    assert_found("Printer 1." BROWSE, DNS_SRV, 2500);
    advance(SECONDS(6));
    for (size_t i = 0; i < client_count; i++)
        assert_nodata(clients[i].reply, HOSTS);
}

/* The look-up gets the short deadline, and shares its first packet. */
static size_t resolve_as_busy_resolver(void)
{
    client_count = 0;
    for (size_t i = 0; i < 300; i++)
        client_send(&clients[client_count++],
                    tcp_request(CLIENT, text("r%zu-%zu." HOSTS, (size_t)elapsed(), i), DNS_A));
    struct proxy_request request = tcp_request(CLIENT, "host-1." HOSTS, DNS_A);
    client_receive(&latest, request);
    latest.wait.kind = PENDING_RESOLVER_ON_TCP;
    client_hand_over(&latest);
    size_t found = count_of(client_await(&latest), DNS_ANSWER, DNS_A);
    advance(SECONDS(20));
    return found;
}

CAMPUS_TEST(a_busy_resolvers_question_goes_alone_if_a_device_has_used_the_name)
{
    device_announce(add_device(fussy[0]));
    advance(SECONDS(200));
    assert_int_equal(resolve_as_busy_resolver(), 1);
    assert_pending_counter(hurried, 1);
}

CAMPUS_TEST(a_question_that_could_not_go_alone_does_so_when_it_is_asked_again)
{
    add_device(fussy[0]);
    assert_int_equal(resolve_as_busy_resolver(), 0);
    assert_true(counter_get(&mdns_querier_counters(links.engine.querier, 0)->not_sent_alone) > 0);
    assert_int_equal(resolve_as_busy_resolver(), 1);
}

CAMPUS_TEST(fussy_devices_stay_listed_with_all_their_records)
{
    FOR_EACH(traits, fussy) {
        restart();
        struct traits terse = *traits;
        terse.no_additionals = true;
        add_devices(3, terse);
        assert_int_equal(browse(BROWSE), 3);
        advance(SECONDS(10));
        browse(BROWSE);
        while (elapsed() < SECONDS(5000)) {
            advance(SECONDS(10));
            assert_int_equal(browse(BROWSE), 3);
            assert_int_equal(count_of(latest.reply, DNS_ADDITIONAL, DNS_A), 3);
        }
        assert_int_equal(background_count(vanished), 0);
    }
}

CAMPUS_TEST(a_member_is_not_removed_until_its_list_has_been_asked_bare)
{
    add_device(fussy[0]);
    add_device((struct traits){0});
    assert_int_equal(browse(BROWSE), 2);
    advance(SECONDS(20));
    const struct dns_name *list = name(IPP "local");
    struct mdns_record *ptr = NULL;
    for (size_t i = 0; (ptr = mdns_set_next(mdns_cache_find(links.engine.cache, 0, list), DNS_PTR,
                                            sim.now, &i));) {
        if (memcmp(ptr->rdata, "\11Printer 1", 10) == 0)
            mdns_reconfirm(&campus.prefetch.background, 0, list, ptr, sim.now);
    }
    assert_int_equal(background_count(reconfirmations), 1);
    advance(SECONDS(20));
    assert_int_equal(held(IPP "local", DNS_PTR), 2);
}

CAMPUS_TEST(a_reconfirmation_waits_until_the_rate_lets_it_go_alone)
{
    struct device *last = NULL;
    for (int i = 0; i < 200; i++)
        device_announce(last = add_device(fussy[0]));
    device_set_power(last, false);
    advance(SECONDS(5));
    for (int i = 1; i <= 200; i++) {
        const struct dns_name *host = name(text("host-%d.local", i));
        const struct mdns_set *set = mdns_cache_find(links.engine.cache, 0, host);
        mdns_reconfirm(&campus.prefetch.background, 0, host, mdns_set_first(set, DNS_A, sim.now),
                       sim.now);
    }
    advance(SECONDS(100));
    assert_int_equal(background_count(vanished), 1);
    assert_int_equal(held("host-200.local", DNS_A), 0);
}

CAMPUS_TEST(each_of_many_empty_lists_has_its_turn_to_go_alone)
{
    restart();
    for (size_t found = 0; found == 0; advance(SECONDS(10))) {
        for (size_t i = 0; i < 10; i++)
            client_send(&clients[i], request_for(text("_t%zu._tcp." SERVICES, i), DNS_PTR));
        client_send(&latest, request_for(BROWSE, DNS_PTR));
        if (elapsed() == SECONDS(100))
            add_device(fussy[0]);
        found = latest.missed ? 0 : count_of(latest.reply, DNS_ANSWER, DNS_PTR);
        assert_in_range(elapsed(), 0, SECONDS(2 * 3600));
    }
}

CAMPUS_TEST(a_dozing_device_is_listed_at_the_next_poll)
{
    add_device((struct traits){0});
    add_device((struct traits){.dozes_until = SECONDS(3)});
    assert_int_equal(browse(BROWSE), 1);
    advance(SECONDS(10) - latest.took);
    assert_int_equal(traffic.ptr_answers, 2 * 2); /* the first device was a known answer */
    assert_int_equal(browse(BROWSE), 2);
    assert_false(latest.missed);
}

BIG_GROUP_TEST(a_dozing_device_on_any_link_of_a_group_is_listed_at_the_next_poll)
{
    add_device((struct traits){.link = 300});
    add_device((struct traits){.link = 300, .lost_queries = 2});
    add_device((struct traits){.link = 400, .lost_queries = 2});
    assert_int_equal(browse(IPP SCIENCE), 1);
    advance(SECONDS(10) - latest.took);
    assert_int_equal(all_packets(), 2 * ROUND_PACKETS);
    assert_int_equal(browse(IPP SCIENCE), 3);
}

CAMPUS_TEST(the_second_browse_keeps_to_the_reply_budget)
{
    add_devices(20, (struct traits){.ttl = 6});
    mdns_budget_set(&links.engine.budget, 0, 5);
    assert_true(mdns_budget_spend(&links.engine.budget, 0, MDNS_PRIORITY_SMALL, 300, sim.now));
    assert_int_equal(browse(BROWSE), 20);
    advance(SECONDS(10));
    assert_int_equal(background_count(refreshes), 1);
    assert_int_equal(packets_on(0), 2);
}
