/*
 * The in-place path accepts every ordinary datagram and no invalid one, and writes the same reply
 * as net_wrap_udp().
 */
#include "net/in_place.h"

#include "net/checksum.h"
#include "support/frames.h"

#define BUFFER_SIZE 2048

static struct prng prng = {1};

static void fill(uint8_t *bytes, size_t len)
{
    for (size_t i = 0; i < len; i++)
        bytes[i] = (uint8_t)prng_next(&prng);
}

static struct bytes plain_frame(const struct net_udp_listener *listener)
{
    uint8_t frame[BUFFER_SIZE];
    bool is_ipv4 = prng_below(&prng, 2);
    struct net_path path = {
        .src_mac = {{2, 0, 0, 0, 0, 2}},
        .dst_mac = listener->mac,
        .vlan = listener->vlan,
        .priority = (uint8_t)prng_below(&prng, 8),
        .hop_limit = 9,
        .src = *ip(is_ipv4 ? "192.0.2.9" : "2001:db8::9"),
        .dst = listener->addresses[!is_ipv4].addr,
        .src_port = (uint16_t)(1 + prng_below(&prng, UINT16_MAX)),
        .dst_port = listener->port,
    };
    size_t len = prng_below(&prng, 80);
    fill(frame + net_udp_data_at(&path), len);
    return bytes_copy(frame, net_wrap_udp(frame, &path, len, prng_below(&prng, 4) == 0));
}

static void compare(const struct net_udp_listener *listener, struct bytes query, bool is_plain)
{
    uint8_t in_place[BUFFER_SIZE];
    uint8_t general[BUFFER_SIZE];
    struct net_in_place datagram;
    if (!net_in_place_open(listener, query.data, query.len, false, &datagram)) {
        assert_false(is_plain);
        return;
    }
    struct net_frame frame = parsed(query);
    assert_true(net_is_udp_to(&frame, listener->port) && !frame.options);
    assert_true(net_mac_equal(&frame.path.dst_mac, &listener->mac) &&
                frame.path.vlan == listener->vlan);
    assert_true(ip_is_among(&frame.path.dst, listener->addresses, listener->address_count));
    assert_true(ip_equal(&datagram.client, &frame.path.src) && ip_is_unicast(&datagram.client));
    assert_int_equal(net_check_payload(&frame),
                     datagram.unfinished ? NET_CHECKSUM_UNFINISHED : NET_CHECKSUM_GOOD);
    assert_ptr_equal(datagram.data, frame.payload + NET_UDP_LEN);
    assert_int_equal(datagram.len, frame.payload_len - NET_UDP_LEN);

    struct net_path back = net_path_reverse(&frame.path);
    size_t len = prng_below(&prng, 600);
    bool offload = prng_below(&prng, 2);
    memcpy(in_place, query.data, query.len);
    datagram.data = in_place + (datagram.data - query.data);
    fill(datagram.data, len);
    memcpy(general + net_udp_data_at(&back), datagram.data, len);
    size_t frame_len = net_wrap_udp(general, &back, len, offload);
    assert_int_equal(
        net_in_place_reply(&datagram, in_place, len, checksum_native(datagram.data, len), offload),
        frame_len);
    assert_memory_equal(in_place, general, frame_len);
}

TEST(an_in_place_reply_agrees_with_the_general_path)
{
    struct ip_prefix addresses[] = {*prefix("192.0.2.1/24"), *prefix("2001:db8::1/64")};
    for (int round = 0; round < 100000; round++) {
        struct net_udp_listener listener = {
            {{2, 0, 0, 0, 0, 1}}, round % 3 ? 0 : 101, 53, addresses, 2};
        struct bytes frame = plain_frame(&listener);
        compare(&listener, frame, true);
        compare(&listener, bytes_mutate(frame, &prng), false);
    }
}
