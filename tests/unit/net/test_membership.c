#include "support/frames.h"

#define IGMP_V3_REPORT(mode) "2200 0000 0000 0001" mode "00 0000 (224.0.0.251)"
#define MLD_V2_REPORT(mode) \
    "8f00 0000 0000 0002" mode "00 0000 (ff02::fb)" mode "00 0000 (ff02::1:ff00:1)"

static bool is_igmp(const struct net_frame *frame)
{
    return frame->protocol == NET_IGMP;
}

static bool is_mld(const struct net_frame *frame)
{
    return frame->protocol == NET_ICMP6 && frame->options;
}

static void settle(bool (*watched)(const struct net_frame *))
{
    wire_start(watched, NET_HOST_LINK, ADDRESSES("192.0.2.1/24", "2001:db8::1/64"));
    advance(SECONDS(5));
}

/* Returns the number of reports that follow within `span`. */
static size_t query(enum ip_family family, const char *message, msec_t span)
{
    struct bytes payload = bytes("%s", message);
    struct net_frame frame = {
        .ethertype = family == IP_V4 ? NET_IPV4 : NET_IPV6,
        .protocol = family == IP_V4 ? NET_IGMP : NET_ICMP6,
        .payload = payload.data,
        .payload_len = payload.len,
    };
    wire.count = 0;
    net_host_receive(&wire.host, &frame, sim.now);
    advance(span);
    return wire.count;
}

/* RFC 3376 4 and 5.1. */
TEST(joins_with_two_igmpv3_reports)
{
    settle(is_igmp);
    assert_int_equal(wire.count, 2);
    assert_int_equal(wire.sent[1].at - wire.sent[0].at, 1000);
    for (size_t i = 0; i < 2; i++) {
        assert_icmp(&wire.sent[i], "192.0.2.1", "224.0.0.22", 1, IGMP_V3_REPORT("04"));
        assert_bytes(wire.sent[i].bytes.data, NET_MAC_LEN, "01005e000016");
        assert_bytes(wire.sent[i].bytes.data + 18, 2, "46c0");
        assert_bytes(wire.sent[i].frame.payload - 4, 4, "94040000");
    }
}

/* RFC 3376 4.2.13. */
TEST(reports_come_from_the_unspecified_address_until_one_is_claimed)
{
    wire_start(is_igmp, NET_HOST_LINK, NULL);
    advance(10);
    assert_icmp(&wire.sent[0], "0.0.0.0", "224.0.0.22", 1, IGMP_V3_REPORT("04"));
}

/* RFC 3810 5 and 6.1. Both addresses have one solicited-node group. */
TEST(joins_with_two_mldv2_reports)
{
    settle(is_mld);
    assert_int_equal(wire.count, 2);
    for (size_t i = 0; i < 2; i++) {
        assert_icmp(&wire.sent[i], OUR_LINK_LOCAL, "ff02::16", 1, MLD_V2_REPORT("04"));
        assert_bytes(wire.sent[i].frame.payload - 8, 8, "3a00 0502 0000 0100");
    }
}

TEST(one_report_holds_the_groups_of_the_most_addresses)
{
    const char *addresses[NET_HOST_ADDRESSES_MAX + 1] = {0};
    for (size_t i = 0; i < NET_HOST_ADDRESSES_MAX; i++)
        addresses[i] = text("2001:db8::1%02zx/64", i);
    wire_start(is_mld, NET_HOST_LINK, addresses);
    advance(10);
    assert_int_equal(wire.sent[0].frame.payload_len, 8 + 20 * (NET_HOST_ADDRESSES_MAX + 2));
}

TEST(reports_again_before_a_switch_with_no_querier_forgets)
{
    settle(is_igmp);
    advance(SECONDS(250));
    assert_int_equal(wire.count, 3);
    assert_icmp(&wire.sent[2], "192.0.2.1", "224.0.0.22", 1, IGMP_V3_REPORT("02"));
}

TEST(answers_igmp_queries_in_their_version_and_in_time)
{
    settle(is_igmp);
    assert_int_equal(query(IP_V4, "110a 0000 (0.0.0.0) 027d 0000", 1000), 1);
    assert_icmp(&wire.sent[0], "192.0.2.1", "224.0.0.22", 1, IGMP_V3_REPORT("02"));
    assert_int_equal(query(IP_V4, "1101 0000 (0.0.0.0)", 100), 1);
    assert_icmp(&wire.sent[0], "192.0.2.1", "224.0.0.251", 1, "1600 0000 (224.0.0.251)");
    assert_int_equal(query(IP_V4, "1100 0000 (0.0.0.0)", SECONDS(10)), 1);
    assert_icmp(&wire.sent[0], "192.0.2.1", "224.0.0.251", 1, "1200 0000 (224.0.0.251)");
}

/* RFC 3376 7.2.1 and 8.12. */
TEST(uses_the_oldest_querier_version_for_260_seconds)
{
    settle(is_igmp);
    query(IP_V4, "1100 0000 (0.0.0.0)", SECONDS(259));
    query(IP_V4, "1101 0000 (0.0.0.0)", SECONDS(1));
    assert_int_equal(wire.sent[0].frame.payload[0], 0x12);
    query(IP_V4, "1101 0000 (0.0.0.0)", SECONDS(260));
    assert_int_equal(wire.sent[0].frame.payload[0], 0x16);
    query(IP_V4, "1101 0000 (0.0.0.0) 027d 0000", SECONDS(1));
    assert_int_equal(wire.sent[0].frame.payload[0], 0x22);
}

TEST(answers_mld_queries_in_their_version_and_in_time)
{
    settle(is_mld);
    assert_int_equal(query(IP_V6, "8200 0000 03e8 0000 (::) 027d 0000", 1000), 1);
    assert_icmp(&wire.sent[0], OUR_LINK_LOCAL, "ff02::16", 1, MLD_V2_REPORT("02"));
    assert_int_equal(query(IP_V6, "8200 0000 0000 0000 (::)", 0), 2);
    assert_icmp(&wire.sent[0], OUR_LINK_LOCAL, "ff02::fb", 1, "8300 0000 0000 0000 (ff02::fb)");
    assert_icmp(&wire.sent[1], OUR_LINK_LOCAL, "ff02::1:ff00:1", 1,
                "8300 0000 0000 0000 (ff02::1:ff00:1)");
}

/* RFC 3376 7.1 and RFC 3810 8.1 for the lengths between two versions. */
TEST(answers_only_well_formed_queries_about_its_groups)
{
    settle(is_igmp);
    assert_int_equal(query(IP_V4, "1101 0000 (224.0.0.251)", 100), 1);
    assert_int_equal(query(IP_V4, "1101 0000 (224.0.0.252)", 100), 0);
    assert_int_equal(query(IP_V4, "1101 0000 (0.0.0.0) 0000", 100), 0);
    assert_int_equal(query(IP_V4, "1601 0000 (224.0.0.251)", 100), 0);
    settle(is_mld);
    assert_int_equal(query(IP_V6, "8200 0000 0064 0000 (ff02::1:ff00:1) 027d 0000", 100), 1);
    assert_int_equal(query(IP_V6, "8200 0000 0064 0000 (ff02::fc) 027d 0000", 100), 0);
    assert_int_equal(query(IP_V6, "8200 0000 0064 0000 (::) 0000", 100), 0);
}

/* RFC 3376 4.1.1: the code 0x80 is 12.8 s, and 0xff is 3,174.4 s, of which a tenth is used. */
TEST(a_large_response_code_is_a_floating_point_number)
{
    unsigned late = 0;
    settle(is_igmp);
    for (int i = 0; i < 20; i++) {
        assert_int_equal(query(IP_V4, "1180 0000 (0.0.0.0) 027d 0000", 1280), 1);
        late += query(IP_V4, "11ff 0000 (0.0.0.0) 027d 0000", 25500) == 0;
    }
    assert_true(late > 10);
}
