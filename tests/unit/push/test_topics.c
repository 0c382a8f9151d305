/* Which clients share a topic, what each client sees, and the per-client quotas. */
#include "support/subscribers.h"

#define BROWSE IPP SERVICES
#define HOST   "host-1." HOSTS

static void subscribe_all(const char *owner, uint16_t type)
{
    FOR_EACH(peer, peers)
        assert_int_equal(peer_subscribe(peer, 1, owner, type), DNS_NOERROR);
    advance(SECONDS(5));
}

PUSH_TEST(clients_share_a_topic_only_within_a_realm)
{
    set_prefix(&campus.links[0].policy.realms[IP_V4], "192.0.2.0/25");
    add_device((struct traits){.ipv4 = "10.0.0.1"});
    subscribe_all(BROWSE, DNS_PTR);
    assert_int_equal(topics_count(topics), 2);
    assert_int_equal(peers[0].held, 1);
    assert_int_equal(peers[1].notifications, 0);
    assert_int_equal(peers[2].held, 1);
}

PUSH_TEST(a_group_shows_and_asks_only_the_links_that_admit_the_client)
{
    set_prefix(&campus.links[1].policy.clients, "192.0.2.128/25");
    for (uint32_t link = 0; link < 3; link++)
        add_device((struct traits){.link = link});
    peer_subscribe(peers, 1, IPP SCIENCE, DNS_PTR);
    peer_subscribe(&peers[1], 1, "_http._tcp." ANNEX, DNS_PTR);
    advance(SECONDS(5));
    assert_int_equal(peers->held, 2);
    assert_int_equal(packets_on(1), 0);
    peer_subscribe(&peers[1], 2, IPP SCIENCE, DNS_PTR);
    advance(SECONDS(5));
    assert_int_equal(peers[1].held, 3);
    assert_int_equal(peers->held, 2);
}

PUSH_TEST(a_denied_type_is_accepted_but_never_asked_for_or_shown)
{
    deny(0, IPP "local");
    device_announce(add_device((struct traits){0}));
    subscribe_all(BROWSE, DNS_PTR);
    assert_int_equal(peers->pushes + packets_on(0), 0);
}

PUSH_TEST(a_type_stays_in_a_group_until_its_last_link_loses_it)
{
    peer_subscribe(peers, 1, TYPE_LIST SCIENCE, DNS_PTR);
    for (uint32_t step = 0; step < 4; step++) {
        announce_on(step % 2,
                    RECORDS(RR(TYPE_LIST "local", DNS_PTR, step < 2 ? 4500 : 0, "<" IPP "local>")));
        advance(1100);
        assert_int_equal(peers->held, step < 3);
    }
    assert_int_equal(peers->notifications, 2);
}

PUSH_TEST(each_subscriber_is_told_in_its_own_letter_case)
{
    peer_subscribe(&peers[0], 1, "HOST-1." HOSTS, DNS_A);
    peer_subscribe(&peers[1], 1, HOST, DNS_A);
    device_announce(add_device((struct traits){0}));
    advance(2);
    assert_int_equal(topics_count(topics), 1);
    assert_name(&peers[0].view[0].owner, "HOST-1." HOSTS);
    assert_name(&peers[1].view[0].owner, HOST);
}

PUSH_TEST(an_asterisk_is_no_wildcard)
{
    device_announce(add_device((struct traits){0}));
    subscribe_all("*." HOSTS, DNS_A);
    assert_int_equal(peers->pushes, 0);
}

PUSH_TEST(no_ttl_of_a_device_reads_as_a_removal)
{
    static const uint32_t ttls[] = {0x7fffffff, 0x80000000, PUSH_REMOVE_ALL, PUSH_REMOVE_ONE};
    peer_subscribe(peers, 1, HOST, DNS_A);
    announce(RR("host-1.local", DNS_A, 120, "(203.0.113.1)"));
    FOR_EACH(ttl, ttls) {
        announce(RR("host-1.local", DNS_A, *ttl, "(203.0.113.2)"));
        advance(1100);
        assert_view_is_answer(peers, HOST, DNS_A);
    }
}

PUSH_TEST(a_record_with_no_data_is_added_and_removed_like_any_other)
{
    peer_subscribe(peers, 1, HOST, 42);
    announce(RR("host-1.local", 42, 2, ""));
    advance(10);
    assert_int_equal(peers->held, 1);
    advance(SECONDS(2));
    assert_bytes(peers->push.data + 16, peers->push.len - 16, "<" HOST "> 002a 0001 ffffffff []");
}

PUSH_TEST(a_list_too_long_for_any_reply_is_pushed_whole)
{
    for (int i = 0; i < 1000; i++)
        announce(RR(IPP "local", DNS_PTR, 4500, text("<%063d." IPP "local>", i)));
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    assert_int_equal(peers->held, 1000);
    assert_int_equal(topics_count(answers_cut), 0);
}

PUSH_TEST(a_topic_counts_as_cut_for_as_long_as_it_has_a_subscriber)
{
    for (int i = 0; i < 4000; i++)
        announce(RR(IPP "local", DNS_PTR, 4500, text("<%063d." IPP "local>", i)));
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    assert_int_equal(topics_count(topics_cut), 1);
    advance(SECONDS(5));
    assert_int_equal(topics_count(topics_cut), 1);
    peer_unsubscribe(peers, 1);
    assert_int_equal(topics_count(topics_cut), 0);
}

PUSH_TEST(a_client_that_does_not_read_delays_nobody)
{
    subscribe_all(BROWSE, DNS_PTR);
    peers->is_blocked = true;
    device_announce(add_device((struct traits){0}));
    advance(1);
    assert_int_equal(peers[0].pushes, 0);
    assert_int_equal(peers[1].held, 1);
}

TEST_WITH(a_second_connection_gives_a_client_no_larger_share, NULL, push_tear_down)
{
    push_start(4);
    peer_reconnect(&peers[1], CLIENT, true);
    assert_int_equal(peer_subscribe(peers, 1, HOST, DNS_A), DNS_NOERROR);
    assert_int_equal(peer_subscribe(peers, 2, HOST, DNS_AAAA), DNS_NOERROR);
    assert_int_equal(peer_subscribe(&peers[1], 1, HOST, DNS_A), DNS_SERVFAIL);
    peer_unsubscribe(peers, 2);
    assert_int_equal(peer_subscribe(&peers[1], 1, HOST, DNS_A), DNS_NOERROR);
}

static uint16_t subscribe_until_refused(struct peer *peer, const char *zone)
{
    uint16_t count = 0;
    while (peer_subscribe(peer, count + 1, text("_t%u._tcp.%s", count, zone), DNS_PTR) == 0)
        count++;
    return count;
}

TEST_WITH(the_client_that_holds_the_most_is_evicted_for_a_new_client, NULL, push_tear_down)
{
    push_start(4);
    assert_int_equal(subscribe_until_refused(&peers[1], SCIENCE), 2);
    assert_int_equal(peer_subscribe(&peers[2], 1, HOST, DNS_A), DNS_NOERROR);
    advance(SECONDS(1));
    assert_int_equal(peer_subscribe(&peers[2], 2, HOST, DNS_AAAA), DNS_SERVFAIL);
    assert_int_equal(peer_subscribe(peers, 1, HOST, DNS_A), DNS_NOERROR);
    assert_int_equal(topics_count(subscribers_evicted), 0);
    assert_int_equal(peer_subscribe(peers, 2, HOST, DNS_AAAA), DNS_NOERROR);
    assert_int_equal(topics_count(subscribers_evicted), 1);
    assert_int_equal(peers[1].session.state, SESSION_LEAVING);
    assert_int_equal(peers[2].session.state, SESSION_OPEN);
}

PUSH_TEST(watches_that_are_still_being_stopped_count_against_their_client_alone)
{
    size_t rounds = 0;
    watches_never_end = true;
    while (peer_subscribe(peers, 1, IPP SCIENCE, DNS_PTR) == DNS_NOERROR) {
        peer_unsubscribe(peers, 1);
        links.count = 0;
        assert_true(++rounds < TOPICS_WATCHES);
    }
    assert_int_equal(rounds, TOPICS_WATCHES / 2 / 3 + 1);
    assert_int_equal(peer_subscribe(&peers[1], 1, IPP SCIENCE, DNS_PTR), DNS_NOERROR);
    assert_int_equal(topics_count(subscribers_evicted), 0);
}

PUSH_TEST(a_topics_watches_pass_to_its_next_subscriber)
{
    subscribe_all(IPP SCIENCE, DNS_PTR);
    const struct client_usage *usage = topics_usage(sessions.topics);
    for (size_t i = 0; i < 3; i++) {
        uint64_t client = ip_client_hash(&peers[i].session.client);
        assert_int_equal(quota_held(&usage->watches, client), 3);
        assert_int_equal(quota_held(&usage->unshared, client), i == 2 ? 3 : 0);
        peer_unsubscribe(&peers[i], 1);
        assert_int_equal(quota_held(&usage->watches, client) + quota_held(&usage->unshared, client),
                         0);
    }
}

PUSH_TEST(a_host_in_doubt_delays_only_its_own_records)
{
    subscribe_all(BROWSE, DNS_PTR);
    device_announce(add_device((struct traits){.ipv4 = "169.254.1.1"}));
    advance(5);
    device_announce(add_device((struct traits){0}));
    advance(2);
    assert_int_equal(peers->held, 1);
    advance(SECONDS(5));
    assert_int_equal(peers->notifications, 1);
}

PUSH_TEST(subscriptions_to_empty_names_do_not_slow_a_links_lists)
{
    for (uint16_t id = 1; id <= 1000; id++) {
        peer_subscribe(&peers[1], id, text("_t%u._tcp." SERVICES, id), DNS_PTR);
        links.count = 0;
    }
    add_device((struct traits){.ipv4 = "169.254.1.1"});
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(SECONDS(5));
    announce(RR("other.local", DNS_A, 120, "(203.0.113.2)"));
    advance(1);
    assert_int_equal(peers->held, 0);
    announce(RR("host-1.local", DNS_A, 120, "(203.0.113.1)"));
    advance(25);
    assert_int_equal(peers->held, 1);
}

PUSH_TEST(rapid_resubscribing_queries_the_link_once_a_second)
{
    for (int i = 0; i < 50; i++) {
        peer_subscribe(peers, 1, BROWSE, DNS_PTR);
        advance(48);
        peer_unsubscribe(peers, 1);
    }
    assert_int_equal(packets_on(0), 3 * IP_FAMILIES);
}

PUSH_TEST(a_session_that_has_unsubscribed_is_held_to_the_configured_inactivity)
{
    sessions.inactivity = SECONDS(1);
    peer_subscribe(peers, 1, HOST, DNS_A);
    peer_unsubscribe(peers, 1);
    assert_true(session_deadline(&peers->session, false) <= sim.now);
    assert_true(session_run_timers(&peers->session, false, sim.now));
    assert_bytes(peers->response.data + 12, peers->response.len - 12, "0001 [000003e8 0036ee80]");
    assert_int_equal(session_deadline(&peers->session, false), sim.now + SECONDS(5));
}
