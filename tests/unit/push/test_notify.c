/*
 * The PUSH messages that a subscriber gets (RFC 8765 6.3), and the link queries that keep its
 * answers current (RFC 8766 5.6).
 */
#include "support/subscribers.h"

#define BROWSE   IPP SERVICES
#define INSTANCE "Printer 1." BROWSE
#define HOST     "host-1." HOSTS

#define assert_push(...) assert_bytes(peers->push.data + 16, peers->push.len - 16, __VA_ARGS__)

static const struct traits ordinary;

static void set_addresses(uint32_t ttl)
{
    announce(RR("host-1.local", DNS_A, ttl, "(192.0.2.1)"),
             RR("host-1.local", DNS_A, ttl, "(192.0.2.2)"));
    advance(ttl == 0 ? 1010 : 10);
}

PUSH_TEST(what_is_cached_follows_the_response_with_its_own_ttl)
{
    device_announce(add_device(ordinary));
    advance(SECONDS(30));
    peer_subscribe(peers, 1, "_IPP._tcp." SERVICES, DNS_PTR);
    assert_push("<_IPP._tcp." SERVICES "> 000c 0001 %08x [09 'Printer 1' 04 '_ipp' c015]", 4500);
}

PUSH_TEST(devices_are_pushed_as_they_answer_and_an_empty_list_is_silent)
{
    peer_subscribe(peers, 1, IPP LAB, DNS_PTR);
    add_devices(30, ordinary);
    peer_subscribe(peers, 2, BROWSE, DNS_PTR);
    assert_int_equal(peers->pushes, 0);
    advance(130);
    assert_int_equal(peers->held, 30);
    advance(SECONDS(7200));
    assert_int_equal(peers->notifications, 30);
}

PUSH_TEST(records_are_removed_one_by_one_even_if_the_whole_set_goes)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    set_addresses(120);
    assert_int_equal(peers->pushes, 1);
    announce(RR("host-1.local", DNS_A, 0, "(192.0.2.2)"));
    advance(1010);
    assert_push("<" HOST "> 0001 0001 ffffffff [(192.0.2.2)]");
    set_addresses(120);
    set_addresses(0);
    assert_push("<" HOST "> 0001 0001 ffffffff [(192.0.2.1)]"
                " c010 0001 0001 ffffffff [(192.0.2.2)]");
}

PUSH_TEST(a_refreshed_record_is_pushed_only_if_its_ttl_differs)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    set_addresses(120);
    set_addresses(120);
    assert_int_equal(peers->pushes, 1);
    set_addresses(300);
    assert_int_equal(peers->pushes, 2);
    assert_int_equal(peers->view[0].ttl, 300);
}

PUSH_TEST(overlapping_subscriptions_are_told_once)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    peer_send(peers, 2, "0040 [<" HOST "> 00ff 00ff]");
    peer_send(peers, 3, "0040 [<" HOST "> 0001 00ff]");
    announce(RR("host-1.local", DNS_AAAA, 120, "(2001:db8::1)"));
    set_addresses(120);
    assert_int_equal(peers->pushes, 1);
    assert_int_equal(peers->notifications, 3);
    announce(RR("host-1.local", DNS_AAAA, 0, "(2001:db8::1)"));
    set_addresses(0);
    assert_push("<" HOST "> 0001 0001 ffffffff [(192.0.2.1)]"
                " c010 0001 0001 ffffffff [(192.0.2.2)]"
                " c010 001c 0001 ffffffff [(2001:db8::1)]");
    assert_int_equal(peers->notifications, 6);
}

PUSH_TEST(changes_of_several_subscriptions_share_a_message)
{
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    peer_subscribe(peers, 2, INSTANCE, DNS_SRV);
    peer_subscribe(peers, 3, HOST, DNS_A);
    device_announce(add_device(ordinary));
    advance(1);
    assert_int_equal(peers->pushes, 1);
    assert_int_equal(peers->held, 3);
}

PUSH_TEST(an_alias_is_given_and_not_followed)
{
    set_addresses(120);
    announce(RR("thing.local", DNS_CNAME, 120, "<host-1.local>"));
    peer_subscribe(peers, 1, "thing." HOSTS, DNS_A);
    assert_int_equal(peers->held, 1);
    assert_int_equal(peers->view[0].type, DNS_CNAME);
}

PUSH_TEST(a_long_list_is_split_into_messages_that_fit)
{
    for (int i = 0; i < 600; i++)
        announce(RR(IPP "local", DNS_PTR, 4500, text("<%060d." IPP "local>", i)));
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    assert_int_equal(peers->held, 600);
    assert_int_equal(peers->pushes, 3);
}

PUSH_TEST(each_member_of_a_list_of_thousands_is_removed_once)
{
    for (int i = 0; i < 2000; i++)
        announce(RR(IPP "local", DNS_PTR, 4500, text("<%04d." IPP "local>", i)));
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    peer_subscribe(peers, 2, BROWSE, DNS_ANY);
    assert_int_equal(peers->held, 2000);
    size_t before = peers->notifications;
    for (int i = 0; i < 2000; i++)
        announce(RR(IPP "local", DNS_PTR, 0, text("<%04d." IPP "local>", i)));
    advance(SECONDS(3));
    assert_int_equal(peers->held, 0);
    assert_int_equal(peers->notifications - before, 2000);
}

PUSH_TEST(a_client_that_was_blocked_gets_only_the_difference)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    peers->is_blocked = true;
    for (int i = 0; i < 10; i++) {
        set_addresses(0);
        set_addresses(120);
    }
    peers->is_blocked = false;
    session_flush(&peers->session, sim.now);
    assert_int_equal(peers->notifications, 2);
}

PUSH_TEST(an_entry_is_withdrawn_with_its_last_usable_address_and_returns_with_one)
{
    struct device *device = add_device((struct traits){.ipv6 = "fe80::1"});
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(SECONDS(5));
    device_set_power(device, false);
    announce(RR("host-1.local", DNS_A, 0, "(203.0.113.1)"));
    advance(1100);
    assert_int_equal(peers->held, 0);
    announce(RR("host-1.local", DNS_A, 120, "(203.0.113.7)"));
    advance(30);
    assert_int_equal(peers->held, 1);
}

PUSH_TEST(an_entry_with_only_link_local_addresses_never_shows)
{
    add_device((struct traits){.ipv4 = "169.254.0.1"});
    add_device(ordinary);
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(SECONDS(1000));
    assert_int_equal(peers->notifications, 1);
}

PUSH_TEST(a_device_that_loses_power_is_withdrawn_in_about_two_minutes)
{
    struct device *device = add_device((struct traits){.host_ttl = 4500});
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(SECONDS(1));
    device_set_power(device, false);
    advance(SECONDS(100));
    assert_int_equal(peers->held, 1);
    advance(SECONDS(20));
    assert_int_equal(peers->held, 0);
}

static void reconfirm(int number)
{
    peer_send(peers, 0, text("0043 [<" BROWSE "> 000c 0001 <Printer %d." BROWSE ">]", number));
    assert_false(peers->aborted);
}

PUSH_TEST(reconfirm_removes_what_is_gone_also_during_another_reconfirmation)
{
    struct device *gone[] = {add_device(ordinary), add_device(ordinary)};
    add_device(ordinary);
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(SECONDS(20));
    FOR_EACH(device, gone)
        device_set_power(*device, false);
    reconfirm(1);
    reconfirm(3);
    reconfirm(99);
    advance(SECONDS(5));
    reconfirm(2);
    advance(4000);
    assert_int_equal(peers->held, 3);
    advance(1500);
    assert_int_equal(peers->held, 2);
    advance(SECONDS(11));
    assert_int_equal(peers->held, 1);
}

PUSH_TEST(subscribers_share_one_query_that_backs_off_to_an_hour_and_ends_with_the_last)
{
    FOR_EACH(peer, peers)
        peer_subscribe(peer, 1, BROWSE, DNS_PTR);
    assert_int_equal(topics_count(topics), 1);
    peer_reconnect(peers, CLIENT, true);
    peer_reconnect(&peers[2], NEIGHBOUR, true);
    advance(SECONDS(5 * 3600));
    msec_t gap = 0;
    for (size_t i = 2; i < links.count; i += 2) {
        msec_t next = links.sent[i].at - links.sent[i - 2].at;
        assert_true(next >= MAX(MIN(2 * gap, SECONDS(3600)), 1000));
        gap = next;
    }
    assert_in_range(gap, SECONDS(3600), SECONDS(3601));
    peer_reconnect(&peers[1], CLIENT, true);
    size_t sent = links.count;
    advance(SECONDS(5 * 3600));
    assert_int_equal(links.count, sent);
}

static void assert_refreshes_from_80_percent(void)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    advance(SECONDS(4200));
    announce(UNIQUE("host-1.local", DNS_A, 1000, "(192.0.2.1)"));
    size_t first = links.count;
    advance(SECONDS(1001));
    assert_int_equal(links.count, first + 8);
    for (size_t i = 0; i < 4; i++)
        assert_in_range(links.sent[first + 2 * i].at - SECONDS(4200), SECONDS(800 + 50 * i),
                        SECONDS(821 + 50 * i));
    assert_int_equal(peers->notifications, 2);
}

PUSH_TEST(a_record_is_refreshed_at_80_85_90_and_95_percent)
{
    assert_refreshes_from_80_percent();
}

PUSH_TEST(a_record_is_refreshed_from_80_percent_with_literal_timing)
{
    use_literal_timing();
    assert_refreshes_from_80_percent();
}

PUSH_TEST(repeated_link_queries_have_known_answers_and_plain_queries_do_not_wait)
{
    add_devices(5, ordinary);
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(SECONDS(1));
    size_t answers = traffic.ptr_answers;
    for (int i = 0; i < 8; i++) {
        advance(SECONDS(250));
        assert_int_equal(browse(BROWSE), 5);
        assert_false(latest.missed);
    }
    assert_int_equal(traffic.ptr_answers, answers);
}

PUSH_TEST(a_plain_query_does_not_wait_for_a_question_that_has_backed_off)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    advance(SECONDS(5000));
    add_device(ordinary);
    assert_int_equal(count_of(look_up(HOST, DNS_A), DNS_ANSWER, DNS_A), 1);
    assert_in_range(latest.took, 0, 50);
}

PUSH_TEST(the_zones_own_records_can_be_subscribed_to_without_any_query)
{
    campus.proxy.service_ports[SERVICE_PUSH_TLS] = 853;
    FOR_EACH(peer, peers) {
        peer_subscribe(peer, 1, "_dns-push-tls._tcp." LAB, DNS_SRV);
        peer_subscribe(peer, 2, "_dns-llq._udp." LAB, DNS_SRV);
        assert_int_equal(peer->held, 1);
    }
    assert_bytes(peers->view[0].rdata, peers->view[0].len, "0000 0000 0355 <proxy1.example.net>");
    assert_int_equal(topics_count(topics), 2);
    assert_int_equal(links.count, 0);
}
