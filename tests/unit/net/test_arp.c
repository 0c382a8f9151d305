#include "net/arp.h"

#include "support/frames.h"

#define ARP_HEAD VLAN_101 "0806 0001 0800 0604"
#define NO_MAC   "000000000000"

static bool is_arp(const struct net_frame *frame)
{
    return frame->ethertype == NET_ARP;
}

static void receive(unsigned operation, const char *mac, const char *sender, const char *target)
{
    wire_deliver(bytes(BROADCAST "%s" ARP_HEAD "%04x %s (%s)" NO_MAC "(%s)", mac, operation, mac,
                       sender, target));
}

static void assert_request(size_t index, const char *sender, const char *target)
{
    struct bytes sent = wire.sent[index].bytes;
    assert_bytes(sent.data, sent.len,
                 BROADCAST OUR_MAC ARP_HEAD "0001" OUR_MAC "(%s)" NO_MAC "(%s)", sender, target);
}

static void assert_reply(const char *to, const char *sender, const char *target)
{
    assert_int_equal(wire.count, 1);
    assert_bytes(wire.sent[0].bytes.data, wire.sent[0].bytes.len,
                 "%s" OUR_MAC ARP_HEAD "0002" OUR_MAC "(%s)" PEER_MAC "(%s)", to, sender, target);
    wire.count = 0;
}

static const char *last_target(void)
{
    struct arp_packet packet;
    char shown[IP_TEXT_SIZE];
    assert_true(arp_parse(&wire.sent[wire.count - 1].frame, &packet));
    return text("%s", ip_format(&packet.target, shown));
}

static const char *source(void)
{
    struct ip_addr addr;
    char shown[IP_TEXT_SIZE];
    return net_host_source(&wire.host, IP_V4, &addr) ? text("%s", ip_format(&addr, shown)) : "none";
}

static const char *start_and_settle(const char *const *addresses)
{
    wire_start(is_arp, NET_HOST_LINK, addresses);
    advance(SECONDS(5));
    wire.count = 0;
    return source();
}

/* RFC 5227 2.1.1 and 2.3. */
TEST(claims_a_link_local_address_with_three_probes_and_two_announcements)
{
    static const msec_t times[] = {0, 250, 500, 750, 2750};
    wire_start(is_arp, NET_HOST_LINK, ADDRESSES("2001:db8::1/64"));
    advance(749);
    assert_string_equal(source(), "none");
    assert_int_equal(wire.times_ready, 0);
    advance(SECONDS(600));
    assert_int_equal(wire.times_ready, 1);
    assert_true(ip_is_link_local(ip(source())));
    assert_in_range(ip(source())->bytes[2], 1, 254);
    assert_int_equal(wire.count, ARRAY_LEN(times));
    for (size_t i = 0; i < ARRAY_LEN(times); i++) {
        assert_int_equal(wire.sent[i].at, times[i]);
        assert_request(i, i < 3 ? "0.0.0.0" : source(), source());
    }
}

TEST(a_restart_picks_the_same_address)
{
    const char *first = start_and_settle(NULL);
    assert_string_equal(start_and_settle(NULL), first);
}

/* RFC 5227 2.1.1. */
TEST(a_candidate_that_another_host_uses_or_probes_for_is_abandoned)
{
    for (int probing = 0; probing <= 1; probing++) {
        wire_start(is_arp, NET_HOST_LINK, NULL);
        advance(749);
        const char *taken = last_target();
        receive(probing ? ARP_REQUEST : ARP_REPLY, PEER_MAC, probing ? "0.0.0.0" : taken, taken);
        advance(749);
        assert_string_equal(source(), "none");
        advance(1);
        assert_true(ip_is_link_local(ip(source())));
        assert_string_not_equal(source(), taken);
        assert_counter(wire.host.counters.address_conflicts, 1);
    }
}

TEST(our_own_probe_or_an_ordinary_request_is_not_a_conflict)
{
    wire_start(is_arp, NET_HOST_LINK, NULL);
    advance(0);
    const char *candidate = last_target();
    receive(ARP_REQUEST, OUR_MAC, "0.0.0.0", candidate);
    receive(ARP_REQUEST, PEER_MAC, "192.0.2.2", candidate);
    assert_int_equal(wire.count, 1);
    advance(750);
    assert_string_equal(source(), candidate);
}

/* RFC 5227 2.1.1: MAX_CONFLICTS and RATE_LIMIT_INTERVAL. */
TEST(after_ten_conflicts_the_host_tries_one_address_a_minute)
{
    wire_start(is_arp, NET_HOST_LINK, NULL);
    for (int i = 0; i < 10; i++) {
        advance(0);
        receive(ARP_REPLY, PEER_MAC, last_target(), "0.0.0.0");
    }
    advance(SECONDS(60) - 1);
    assert_int_equal(wire.count, 10);
    advance(1);
    assert_int_equal(wire.count, 11);
}

/* RFC 5227 2.4 (b). */
TEST(a_claimed_address_is_defended_once_in_ten_seconds_then_given_up)
{
    const char *own = start_and_settle(NULL);
    for (size_t i = 0; i < 2; i++) {
        advance(SECONDS(10));
        receive(ARP_REQUEST, PEER_MAC, own, own);
        assert_int_equal(wire.count, i + 1);
        assert_request(i, own, own);
    }
    advance(SECONDS(10) - 1);
    receive(ARP_REQUEST, PEER_MAC, own, own);
    assert_string_equal(source(), "none");
    advance(750);
    assert_string_not_equal(source(), own);
    assert_int_equal(wire.times_ready, 2);
}

/* RFC 5227 2.4 (c). */
TEST(a_configured_address_is_announced_and_never_given_up)
{
    wire_start(is_arp, NET_HOST_LINK, ADDRESSES("192.0.2.1/24"));
    advance(SECONDS(5));
    for (int i = 0; i < 3; i++)
        receive(ARP_REPLY, PEER_MAC, "192.0.2.1", "192.0.2.1");
    assert_int_equal(wire.count, 2);
    assert_request(0, "192.0.2.1", "192.0.2.1");
    assert_request(1, "192.0.2.1", "192.0.2.1");
    assert_string_equal(source(), "192.0.2.1");
    assert_counter(wire.host.counters.address_conflicts, 3);
}

TEST(answers_requests_and_probes_for_its_own_addresses_only)
{
    start_and_settle(ADDRESSES("192.0.2.1/24", "198.51.100.1/24"));
    receive(ARP_REQUEST, PEER_MAC, "192.0.2.2", "192.0.2.3");
    receive(ARP_REPLY, PEER_MAC, "192.0.2.2", "192.0.2.1");
    receive(ARP_REQUEST, BROADCAST, "192.0.2.2", "192.0.2.1");
    wire_deliver(bytes(BROADCAST PEER_MAC VLAN_101 "0806 0006 0800 0604 0001" PEER_MAC
                                                   "(192.0.2.2)" NO_MAC "(192.0.2.1)"));
    receive(ARP_REQUEST, PEER_MAC, "198.51.100.2", "198.51.100.1");
    assert_reply(PEER_MAC, "198.51.100.1", "198.51.100.2");
    receive(ARP_REQUEST, PEER_MAC, "0.0.0.0", "192.0.2.1");
    assert_reply(PEER_MAC, "192.0.2.1", "0.0.0.0");
    assert_counter(wire.host.counters.arp_replies, 2);
}

/* RFC 5227 2.6. */
TEST(a_reply_from_a_link_local_address_is_broadcast)
{
    const char *own = start_and_settle(NULL);
    receive(ARP_REQUEST, PEER_MAC, "192.0.2.2", own);
    assert_reply(BROADCAST, own, "192.0.2.2");
}

TEST(a_borrowed_address_is_used_but_left_to_the_kernel)
{
    wire_start(is_arp, NET_HOST_BORROWED, ADDRESSES("192.0.2.1/24"));
    advance(SECONDS(5));
    receive(ARP_REQUEST, PEER_MAC, "192.0.2.2", "192.0.2.1");
    assert_int_equal(wire.count, 0);
    assert_string_equal(source(), "192.0.2.1");
}
