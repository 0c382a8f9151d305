#include "support/frames.h"

#define SOLICIT(target)       "8700 0000 00000000 (" target ")"
#define ADVERT(flags, target) "8800 0000" flags "000000 (" target ") 0201" OUR_MAC

static bool is_nd(const struct net_frame *frame)
{
    return net_icmp6_type(frame) == NET_ND_SOLICIT || net_icmp6_type(frame) == NET_ND_ADVERT;
}

static void receive(const char *mac, const char *src, unsigned hop_limit, const char *message)
{
    wire_deliver(bytes("3333ff000001 %s" VLAN_101 "86dd 60000000 %04zx 3a %02x"
                       "(%s) (ff02::1:ff00:1) %s",
                       mac, bytes("%s", message).len, hop_limit, src, message));
}

static int set_up(void **state UNUSED)
{
    wire_start(is_nd, NET_HOST_LINK, ADDRESSES("2001:db8::1/64"));
    advance(0);
    wire.count = 0;
    return 0;
}

static bool has_first_address(void)
{
    struct ip_addr addr;
    assert_true(net_host_source(&wire.host, IP_V6, &addr));
    return ip_equal(&addr, ip(OUR_LINK_LOCAL));
}

/* RFC 4862 5.4.2. */
TEST(checks_each_address_for_a_duplicate_at_start)
{
    wire_start(is_nd, NET_HOST_LINK, ADDRESSES("192.0.2.1/24", "2001:db8::12:3456/64"));
    advance(SECONDS(60));
    assert_int_equal(wire.count, 2);
    assert_icmp(&wire.sent[0], "::", "ff02::1:ff00:1", 255, SOLICIT(OUR_LINK_LOCAL));
    assert_icmp(&wire.sent[1], "::", "ff02::1:ff12:3456", 255, SOLICIT("2001:db8::12:3456"));
    assert_bytes(wire.sent[1].bytes.data, NET_MAC_LEN, "3333ff123456");
}

/* RFC 4861 7.2.4. */
TEST_WITH(answers_a_solicitation_to_its_sender, set_up, NULL)
{
    receive(PEER_MAC, "2001:db8::2", 255, SOLICIT("2001:db8::1") "0101" PEER_MAC);
    assert_int_equal(wire.count, 1);
    assert_icmp(&wire.sent[0], "2001:db8::1", "2001:db8::2", 255, ADVERT("60", "2001:db8::1"));
    assert_bytes(wire.sent[0].bytes.data, NET_MAC_LEN, PEER_MAC);
    assert_counter(wire.host.counters.nd_replies, 1);
}

TEST_WITH(answers_a_duplicate_check_to_all_nodes, set_up, NULL)
{
    receive(PEER_MAC, "::", 255, SOLICIT(OUR_LINK_LOCAL));
    assert_int_equal(wire.count, 1);
    assert_icmp(&wire.sent[0], OUR_LINK_LOCAL, "ff02::1", 255, ADVERT("20", OUR_LINK_LOCAL));
    assert_bytes(wire.sent[0].bytes.data, NET_MAC_LEN, "333300000001");
}

/* RFC 4861 7.1.1. */
TEST_WITH(ignores_invalid_solicitations_and_those_for_others, set_up, NULL)
{
    receive(PEER_MAC, "fe80::2", 254, SOLICIT("2001:db8::1"));
    receive(PEER_MAC, "fe80::2", 255, "8701 0000 00000000 (2001:db8::1)");
    receive(PEER_MAC, "fe80::2", 255, "8700 0000 00000000 20010db8");
    receive(PEER_MAC, "fe80::2", 255, SOLICIT("2001:db8:1::1"));
    assert_int_equal(wire.count, 0);
}

TEST_WITH(a_duplicate_link_local_address_is_replaced_and_checked_again, set_up, NULL)
{
    uint64_t reports = counter_get(&wire.host.counters.mld_reports);
    receive(PEER_MAC, OUR_LINK_LOCAL, 255, "8800 0000 20000000 (" OUR_LINK_LOCAL ")");
    assert_false(has_first_address());
    struct ip_addr fresh;
    net_host_source(&wire.host, IP_V6, &fresh);
    assert_bytes(fresh.bytes, 8, "fe80 0000 0000 0000");
    assert_int_equal(wire.count, 1);
    assert_memory_equal(wire.sent[0].frame.payload + 8, fresh.bytes, 16);
    assert_counter(wire.host.counters.mld_reports, reports + 1);
}

TEST_WITH(a_duplicate_configured_address_is_only_counted, set_up, NULL)
{
    receive(PEER_MAC, "fe80::2", 255, "8800 0000 20000000 (2001:db8::1)");
    assert_counter(wire.host.counters.address_conflicts, 1);
    assert_true(has_first_address());
    assert_int_equal(wire.count, 0);
}

/* A switch may reflect our frames, and a kernel that shares the port has the same address. */
TEST_WITH(frames_from_our_own_mac_address_are_not_conflicts, set_up, NULL)
{
    receive(OUR_MAC, "::", 255, SOLICIT(OUR_LINK_LOCAL));
    receive(OUR_MAC, OUR_LINK_LOCAL, 255, ADVERT("20", OUR_LINK_LOCAL));
    assert_true(has_first_address());
    assert_int_equal(wire.count, 0);
    assert_counter(wire.host.counters.address_conflicts, 0);
}

TEST(a_borrowed_address_is_left_to_the_kernel)
{
    wire_start(is_nd, NET_HOST_BORROWED, ADDRESSES("2001:db8::1/64"));
    receive(PEER_MAC, "fe80::2", 255, SOLICIT("2001:db8::1"));
    assert_int_equal(wire.count, 0);
}
