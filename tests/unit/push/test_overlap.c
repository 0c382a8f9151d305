/*
 * Overlapping subscriptions. A client has one copy of a record, however many of its subscriptions
 * cover the record (RFC 8765 6.3.1).
 */
#include "support/subscribers.h"

#define HOST "host-1." HOSTS

static size_t room_checks_left;

static bool has_limited_room(const struct session *session UNUSED)
{
    return room_checks_left > 0 && room_checks_left-- > 0;
}

static void set_address(const char *address, uint32_t ttl)
{
    announce(
        RR("host-1.local", strchr(address, ':') ? DNS_AAAA : DNS_A, ttl, text("(%s)", address)));
    advance(ttl == 0 ? 1010 : 10);
}

static void subscribe_to_a_and_any(void)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    peer_subscribe(peers, 2, HOST, DNS_ANY);
}

PUSH_TEST(a_new_subscription_is_sent_what_an_older_one_has_brought)
{
    set_address("203.0.113.1", 120);
    subscribe_to_a_and_any();
    assert_int_equal(peers->notifications, 2);
    assert_int_equal(peers->held, 1);
}

PUSH_TEST(a_change_is_told_once_however_many_others_come_with_it)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    for (uint16_t id = 100; id < 200; id++)
        peer_subscribe(peers, id, text("h%u." HOSTS, id), DNS_A);
    peer_subscribe(peers, 2, HOST, DNS_ANY);
    peers->is_blocked = true;
    for (unsigned id = 100; id < 200; id++)
        announce(RR(text("h%u.local", id), DNS_A, 120, "(203.0.113.2)"));
    advance(10);
    set_address("203.0.113.1", 120);
    peers->is_blocked = false;
    session_flush(&peers->session, sim.now);
    assert_int_equal(peers->notifications, 101);
}

PUSH_TEST(a_removal_is_sent_once_while_type_any_waits_for_the_hosts_other_addresses)
{
    set_address("169.254.0.1", 120);
    set_address("203.0.113.1", 3);
    subscribe_to_a_and_any();
    size_t before = peers->notifications;
    advance(SECONDS(10));
    assert_int_equal(peers->held, 0);
    assert_int_equal(peers->notifications, before + 1);
}

PUSH_TEST(a_record_that_returns_is_sent_after_a_partial_flush_and_unsubscribing_type_any)
{
    set_address("203.0.113.1", 120);
    set_address("2001:db8::1", 120);
    subscribe_to_a_and_any();
    sessions.has_room = has_limited_room;
    room_checks_left = 1;
    set_address("203.0.113.1", 0);
    peer_unsubscribe(peers, 2);
    set_address("203.0.113.1", 120);
    room_checks_left = SIZE_MAX;
    session_flush(&peers->session, sim.now);
    assert_view_is_answer(peers, HOST, DNS_A);
}

PUSH_TEST(a_record_that_only_a_cancelled_subscription_had_brought_does_not_stay)
{
    set_address("203.0.113.1", 120);
    peer_subscribe(peers, 2, HOST, DNS_ANY);
    peers->is_blocked = true;
    set_address("203.0.113.1", 0);
    peer_subscribe(peers, 1, HOST, DNS_A);
    peer_unsubscribe(peers, 2);
    peers->is_blocked = false;
    session_flush(&peers->session, sim.now);
    assert_int_equal(peers->held, 0);
}

PUSH_TEST(unsubscribing_removes_no_record_of_another_subscription)
{
    set_address("203.0.113.1", 120);
    set_address("2001:db8::1", 120);
    subscribe_to_a_and_any();
    size_t before = peers->pushes;
    peer_unsubscribe(peers, 2);
    assert_int_equal(peers->pushes, before);
    assert_int_equal(peers->held, 1);
    set_address("203.0.113.1", 0);
    assert_int_equal(peers->held, 0);
}

PUSH_TEST(an_alias_stays_while_one_subscription_still_shows_it)
{
    announce(RR("host-1.local", DNS_CNAME, 120, "<other.local>"));
    peer_subscribe(peers, 1, HOST, DNS_A);
    peer_subscribe(peers, 2, HOST, DNS_CNAME);
    set_address("203.0.113.1", 120);
    assert_view_is_answer(peers, HOST, DNS_CNAME);
}

PUSH_TEST(the_old_record_goes_before_its_successor_comes)
{
    set_address("203.0.113.1", 120);
    subscribe_to_a_and_any();
    peers->is_blocked = true;
    set_address("203.0.113.2", 120);
    set_address("203.0.113.1", 0);
    peers->is_blocked = false;
    session_flush(&peers->session, sim.now);
    assert_bytes(peers->push.data + 16, peers->push.len - 16,
                 "<" HOST "> 0001 0001 ffffffff [(203.0.113.1)]"
                 "c010 0001 0001 00000078 [(203.0.113.2)]");
}
