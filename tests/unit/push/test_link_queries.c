/* The link queries that subscriptions and RECONFIRM cause (RFC 8766 5.6, RFC 8765 6.5). */
#include "support/subscribers.h"

#define BROWSE   IPP SERVICES
#define INSTANCE "Printer 1." BROWSE
#define HOST     "host-1." HOSTS

static const struct traits ordinary;

PUSH_TEST(many_subscriptions_stay_inside_the_links_rate)
{
    for (uint16_t id = 1; id <= 1000; id++)
        peer_subscribe(peers, id, text("%050u." HOSTS, id), DNS_A);
    advance(SECONDS(60));
    assert_true(links.count > 100);
    for (size_t i = 20; i < links.count; i++)
        assert_true(links.sent[i].at - links.sent[i - 20].at >= 1000);
}

PUSH_TEST(a_plain_query_is_quick_beside_many_new_subscriptions)
{
    add_device(ordinary);
    for (uint16_t id = 1; id <= 1000; id++)
        peer_subscribe(peers, id, text("%050u." HOSTS, id), DNS_A);
    assert_int_equal(count_of(look_up_from(OTHER_CLIENT, HOST, DNS_A), DNS_ANSWER, DNS_A), 1);
    assert_in_range(latest.took, 0, 1100);
}

PUSH_TEST(a_plain_browse_just_after_the_subscription_gets_the_whole_list)
{
    add_devices(30, ordinary);
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(40);
    assert_in_range(peers->held, 1, 29);
    assert_int_equal(browse(BROWSE), 30);
}

PUSH_TEST(plain_browses_find_a_device_whose_announcement_the_subscription_missed)
{
    add_device(ordinary);
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(SECONDS(4200));
    add_device(ordinary);
    for (int i = 0; i < 20 && browse(BROWSE) < 2; i++)
        advance(SECONDS(10));
    assert_int_equal(peers->held, 2);
}

PUSH_TEST(a_new_subscriber_is_answered_from_the_cache_after_the_query_has_backed_off)
{
    add_device(ordinary);
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(SECONDS(5000));
    peer_subscribe(&peers[1], 1, BROWSE, DNS_PTR);
    assert_int_equal(peers[1].held, 1);
}

PUSH_TEST(a_subscription_made_while_the_link_is_down_is_asked_when_it_returns)
{
    add_device(ordinary);
    set_link_up(0, false);
    assert_int_equal(peer_subscribe(peers, 1, BROWSE, DNS_PTR), DNS_NOERROR);
    advance(SECONDS(5000));
    set_link_up(0, true);
    advance(SECONDS(2));
    assert_int_equal(peers->held, 1);
}

static void assert_steady_and_then_silent(void)
{
    add_device(ordinary);
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    peer_subscribe(peers, 2, INSTANCE, DNS_ANY);
    peer_subscribe(peers, 3, HOST, DNS_A);
    advance(SECONDS(3 * 3600));
    assert_int_equal(peers->notifications, 4);
    for (uint16_t id = 1; id <= 3; id++)
        peer_unsubscribe(peers, id);
    advance(SECONDS(10));
    uint64_t sent = packets_on(0);
    advance(SECONDS(3 * 3600));
    assert_int_equal(packets_on(0), sent);
}

PUSH_TEST(a_live_device_never_flickers_and_queries_stop_after_unsubscribing)
{
    assert_steady_and_then_silent();
}

PUSH_TEST(a_live_device_never_flickers_with_literal_timing)
{
    use_literal_timing();
    assert_steady_and_then_silent();
}

/* Switches a device off and sends RECONFIRM. Returns whether another subscriber sees a removal. */
static bool reconfirm_removes(const char *owner, uint16_t type, const char *rdata)
{
    struct device *device = add_device((struct traits){.host_ttl = 4500});
    peer_subscribe(&peers[1], 1, owner, type);
    advance(SECONDS(20));
    assert_int_equal(peers[1].held, 1);
    device_set_power(device, false);
    peer_send(peers, 1, "0001 [00003a98 00003a98]");
    peer_send(peers, 0, text("0043 [<%s> %04x 0001 %s]", owner, type, rdata));
    assert_false(peers->aborted);
    assert_int_equal(peers->responses, 1);
    advance(SECONDS(11));
    return peers[1].held == 0;
}

PUSH_TEST(reconfirm_accepts_an_address)
{
    assert_true(reconfirm_removes(HOST, DNS_A, "(203.0.113.1)"));
}

PUSH_TEST(reconfirm_accepts_a_translated_target_in_any_case)
{
    assert_true(reconfirm_removes(INSTANCE, DNS_SRV, "0000 0000 0277 <HOST-1." HOSTS ">"));
}

PUSH_TEST(reconfirm_accepts_a_compressed_target)
{
    assert_true(reconfirm_removes(BROWSE, DNS_PTR, "09 'Printer 1' c010"));
}

PUSH_TEST(reconfirm_accepts_an_entry_of_a_group)
{
    assert_true(reconfirm_removes(IPP SCIENCE, DNS_PTR, "<" INSTANCE ">"));
}

PUSH_TEST(reconfirm_accepts_a_type_of_a_group)
{
    assert_true(reconfirm_removes(TYPE_LIST SCIENCE, DNS_PTR, "<" IPP SCIENCE ">"));
}

PUSH_TEST(reconfirm_works_with_literal_timing)
{
    use_literal_timing();
    assert_true(reconfirm_removes(BROWSE, DNS_PTR, "<" INSTANCE ">"));
}

PUSH_TEST(reconfirm_of_other_data_does_nothing)
{
    assert_false(reconfirm_removes(HOST, DNS_A, "(203.0.113.2)"));
}

PUSH_TEST(reconfirm_without_tls_does_nothing)
{
    peer_reconnect(peers, CLIENT, false);
    assert_false(reconfirm_removes(HOST, DNS_A, "(203.0.113.1)"));
}

PUSH_TEST(reconfirm_from_a_client_that_the_link_does_not_admit_does_nothing)
{
    set_prefix(&campus.links[0].policy.clients, "192.0.2.128/25");
    assert_false(reconfirm_removes(HOST, DNS_A, "(203.0.113.1)"));
}

PUSH_TEST(reconfirm_is_not_lost_just_after_a_refresh_that_got_no_answer)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    announce(UNIQUE("host-1.local", DNS_A, 1000, "(203.0.113.1)"));
    while (background_count(refreshes) == 0)
        advance(100);
    peer_send(peers, 0, "0043 [<" HOST "> 0001 0001 (203.0.113.1)]");
    advance(SECONDS(12));
    assert_int_equal(peers->held, 0);
}

PUSH_TEST(a_flood_of_reconfirms_neither_floods_the_link_nor_removes_a_live_device)
{
    add_device(ordinary);
    peer_subscribe(peers, 1, HOST, DNS_A);
    advance(SECONDS(20));
    uint64_t before = packets_on(0);
    for (int i = 0; i < 30000; i++)
        peer_send(peers, 0, "0043 [<" HOST "> 0001 0001 (203.0.113.1)]");
    assert_in_range(packets_on(0) - before, 2, 2 * 31);
    advance(SECONDS(20));
    assert_int_equal(peers->notifications, 1);
}
