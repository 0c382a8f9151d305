#include "net/frame.h"

#include "support/frames.h"

#define MACS       OUR_MAC PEER_MAC
#define ADDRESSES4 "(192.0.2.2) (192.0.2.1)"
#define ADDRESSES6 "(2001:db8::2) (2001:db8::1)"

/* Two bytes of data from port 4660 to port 53. */
#define UDP(sum) "1234 0035 000a" sum "'hi'"
#define PACKET4  "0800 4500 001e 0000 4000 4011 b6cb" ADDRESSES4 UDP("0104")
#define PACKET6  "86dd 60000000 000a 11 40" ADDRESSES6 UDP("2993")

static const char *const packets[] = {PACKET4, PACKET6};

static enum net_parse_result result_of(struct bytes frame)
{
    struct net_frame ignored;
    return net_parse(frame.data, frame.len, &ignored);
}

static struct bytes ipv4(const char *fields, const char *rest)
{
    return with_ipv4_sum(bytes(MACS "0800 %s 4011 0000" ADDRESSES4 "%s", fields, rest),
                         NET_ETHER_LEN);
}

TEST(parses_untagged_ipv4_and_leaves_out_the_padding)
{
    struct net_frame frame = parsed(bytes(MACS PACKET4 "00000000"));
    assert_bytes(&frame.path.dst_mac, NET_MAC_LEN, OUR_MAC);
    assert_bytes(&frame.path.src_mac, NET_MAC_LEN, PEER_MAC);
    assert_int_equal(frame.path.vlan, 0);
    assert_int_equal(frame.link_len, 14);
    assert_ip(&frame.path.src, "192.0.2.2");
    assert_ip(&frame.path.dst, "192.0.2.1");
    assert_int_equal(frame.path.src_port, 4660);
    assert_true(net_is_udp_to(&frame, 53));
    assert_false(frame.options);
    assert_bytes(frame.payload, frame.payload_len, UDP("0104"));
}

TEST(parses_tagged_ipv6)
{
    struct net_frame frame = parsed(bytes(MACS "8100 bffe" PACKET6 "0000"));
    assert_int_equal(frame.path.vlan, 4094);
    assert_int_equal(frame.path.priority, 5);
    assert_int_equal(frame.link_len, 18);
    assert_int_equal(frame.path.hop_limit, 64);
    assert_ip(&frame.path.src, "2001:db8::2");
    assert_bytes(frame.payload, frame.payload_len, UDP("2993"));
}

TEST(double_tags_and_other_protocols_are_foreign)
{
    assert_int_equal(result_of(bytes(MACS VLAN_101 VLAN_101 PACKET4)), NET_FOREIGN);
    assert_int_equal(result_of(bytes(MACS "88a8 0001" VLAN_101 PACKET4)), NET_FOREIGN);
    assert_int_equal(result_of(bytes(MACS "88cc 0000")), NET_FOREIGN);
}

TEST(steps_over_options_and_extension_headers)
{
    const struct net_frame frames[] = {
        parsed(ipv4("4600 0022 0000 0000", "94040000" UDP("0000"))),
        parsed(bytes(MACS "86dd 60000000 0022 00 40" ADDRESSES6 "3c00 010400000000"
                          "1101 010c 000000000000000000000000" UDP("0000"))),
        /* A fragment header on a whole packet (RFC 6946). */
        parsed(bytes(MACS "86dd 60000000 0012 2c 40" ADDRESSES6 "1100 0000 00000007" UDP("0000"))),
    };
    FOR_EACH(frame, frames) {
        assert_true(frame->options);
        assert_true(net_is_udp_to(frame, 53));
        assert_bytes(frame->payload, frame->payload_len, UDP("0000"));
    }
}

TEST(a_fragment_is_described_and_has_no_ports)
{
    struct net_frame first = parsed(ipv4("4500 001e abcd 2000", UDP("0000")));
    assert_true(first.fragment && first.more_fragments);
    assert_int_equal(first.fragment_id, 0xabcd);
    assert_int_equal(first.fragment_offset, 0);
    assert_false(net_is_udp_to(&first, 53));

    struct net_frame last = parsed(ipv4("4500 0015 abcd 00b9", "ff"));
    assert_true(last.fragment && !last.more_fragments);
    assert_int_equal(last.fragment_offset, 1480);

    struct net_frame six =
        parsed(bytes(MACS "86dd 60000000 0009 2c 40" ADDRESSES6 "1100 05a9 01020304 ff"));
    assert_true(six.fragment && six.more_fragments);
    assert_int_equal(six.fragment_offset, 1448);
    assert_int_equal(six.fragment_id, 0x01020304);
    assert_int_equal(six.protocol, NET_UDP);
    assert_bytes(six.payload, six.payload_len, "ff");
}

TEST(a_frame_cut_at_any_length_is_malformed)
{
    const struct bytes frames[] = {
        bytes(MACS PACKET4), bytes(MACS VLAN_101 PACKET4), bytes(MACS VLAN_101 PACKET6),
        bytes(MACS "0806 0001 0800 0604 0001" PEER_MAC "c0000202" OUR_MAC "c0000201")};
    FOR_EACH(frame, frames) {
        assert_int_equal(result_of(*frame), NET_PARSED);
        for (size_t len = 0; len < frame->len; len++)
            assert_int_equal(result_of(bytes_copy(frame->data, len)), NET_MALFORMED);
    }
}

TEST(headers_that_contradict_themselves_are_malformed)
{
    const struct bytes frames[] = {
        bytes(MACS "0800 4500 001e 0000 4000 4011 b6cc" ADDRESSES4 UDP("0000")),
        ipv4("6500 001e 0000 0000", UDP("0000")),
        ipv4("4400 001e 0000 0000", UDP("0000")),
        ipv4("4500 0013 0000 0000", UDP("0000")),
        ipv4("4500 001e 0000 0000", "1234 0035 0007 0000 'hi'"),
        ipv4("4500 001e 0000 0000", "1234 0035 000b 0000 'hi' 00"),
        bytes(MACS "86dd 40000000 000a 11 40" ADDRESSES6 UDP("0000")),
        bytes(MACS "86dd 60000000 0008 00 40" ADDRESSES6 "3b01 010400000000 0000000000000000"),
    };
    FOR_EACH(frame, frames)
        assert_int_equal(result_of(*frame), NET_MALFORMED);
}

TEST(a_mutated_frame_never_points_outside_itself)
{
    struct prng prng = {8};
    for (size_t round = 0; round < 20000; round++) {
        struct bytes data = bytes_mutate(bytes(MACS VLAN_101 "%s", packets[round % 2]), &prng);
        struct net_frame frame;
        if (net_parse(data.data, data.len, &frame) == NET_PARSED)
            assert_true(frame.payload + frame.payload_len <= data.data + data.len);
    }
}

static enum net_checksum check(struct bytes data)
{
    struct net_frame frame = parsed(data);
    return net_check_payload(&frame);
}

TEST(only_ipv4_may_leave_out_the_udp_checksum)
{
    for (size_t family = 0; family < IP_FAMILIES; family++) {
        struct bytes data = bytes(MACS "%s", packets[family]);
        assert_int_equal(check(data), NET_CHECKSUM_GOOD);
        data.data[data.len - 1] ^= 1;
        assert_int_equal(check(data), NET_CHECKSUM_BAD);
        store_u16(data.data + data.len - 4, 0);
        assert_int_equal(check(data), family == IP_V4 ? NET_CHECKSUM_GOOD : NET_CHECKSUM_BAD);
    }
}

static struct bytes wrap(const struct net_path *path, const char *data, bool offload)
{
    uint8_t frame[128];
    struct bytes payload = bytes("%s", data);
    memcpy(frame + net_udp_data_at(path), payload.data, payload.len);
    return bytes_copy(frame, net_wrap_udp(frame, path, payload.len, offload));
}

TEST(wraps_data_and_finishes_an_offloaded_checksum)
{
    FOR_EACH(packet, packets) {
        struct net_frame frame = parsed(bytes(MACS "8100 a065 %s", *packet));
        struct bytes whole = wrap(&frame.path, "'hi'", false);
        assert_bytes(whole.data, whole.len, MACS "8100 a065 %s", *packet);

        struct bytes offloaded = wrap(&frame.path, "'hi'", true);
        assert_int_equal(check(offloaded), NET_CHECKSUM_UNFINISHED);
        frame = parsed(offloaded);
        net_finish_checksum(offloaded.data, &frame);
        assert_memory_equal(offloaded.data, whole.data, whole.len);
    }
}

/* RFC 768. The data is "hi" plus the checksum that "hi" gives. */
TEST(a_checksum_of_zero_is_sent_as_all_ones)
{
    struct net_frame frame = parsed(bytes(MACS PACKET4));
    struct bytes whole = wrap(&frame.path, "696d", false);
    assert_bytes(whole.data + whole.len - 4, 4, "ffff 696d");
    assert_int_equal(check(whole), NET_CHECKSUM_GOOD);
}

TEST(a_reply_goes_back_the_way_the_query_came)
{
    struct net_frame frame = parsed(bytes(MACS "8100 a065" PACKET4));
    frame.path.hop_limit = 1;
    struct net_path back = net_path_reverse(&frame.path);
    struct bytes reply = wrap(&back, "'hi'", false);
    assert_bytes(reply.data, reply.len,
                 PEER_MAC OUR_MAC "8100 a065 0800 4500 001e 0000 4000 4011 b6cb"
                                  "(192.0.2.1) (192.0.2.2) 0035 1234 000a 0104 'hi'");
}

/* RFC 1112 6.4 and RFC 2464 7. */
TEST(groups_map_to_ethernet_addresses)
{
    char shown[NET_MAC_TEXT_SIZE];
    struct net_mac mac = net_group_mac(ip("239.255.1.2"));
    assert_string_equal(net_mac_format(&mac, shown), "01:00:5e:7f:01:02");
    mac = net_group_mac(ip("ff02::1:ff0a:b0c"));
    assert_string_equal(net_mac_format(&mac, shown), "33:33:ff:0a:0b:0c");
}

TEST(a_payload_too_short_for_its_checksum_is_bad)
{
    assert_int_equal(check(bytes(MACS "86dd 60000000 0003 3a ff" ADDRESSES6 "870000")),
                     NET_CHECKSUM_BAD);
}
