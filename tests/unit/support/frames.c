#include "support/frames.h"

#include "net/checksum.h"

struct wire wire;

struct net_frame parsed(struct bytes frame)
{
    struct net_frame result;
    assert_int_equal(net_parse(frame.data, frame.len, &result), NET_PARSED);
    return result;
}

struct bytes with_ipv4_sum(struct bytes frame, size_t offset)
{
    checksum_fill(0, frame.data + offset, (size_t)(frame.data[offset] & 0x0f) * 4, 10);
    return frame;
}

static void on_send(struct net_host *host, const uint8_t *data, size_t len)
{
    struct bytes copy = bytes_copy(data, len);
    struct net_frame frame = parsed(copy);
    assert_ptr_equal(host, &wire.host);
    assert_bytes(data + NET_MAC_LEN, NET_MAC_LEN + NET_TAG_LEN, OUR_MAC VLAN_101);
    if (frame.ethertype != NET_ARP)
        assert_int_equal(net_check_payload(&frame), NET_CHECKSUM_GOOD);
    if (!wire.watched(&frame))
        return;
    assert_true(wire.count < ARRAY_LEN(wire.sent));
    wire.sent[wire.count++] = (struct sent_frame){elapsed(), copy, frame};
}

static void on_started(struct net_host *host UNUSED, msec_t now UNUSED)
{
    wire.times_started++;
}

static void on_ready(struct net_host *host UNUSED, msec_t now UNUSED)
{
    wire.times_ready++;
}

void wire_start(bool (*watched)(const struct net_frame *), enum net_host_role role,
                const char *const *addresses)
{
    clock_reset();
    wire = (struct wire){
        .stack = {.timers = &sim.timers,
                  .send = on_send,
                  .started = on_started,
                  .ipv4_ready = on_ready},
        .watched = watched,
    };
    struct net_host_config config = {
        .name = "test",
        .mac = {{2, 0, 0, 0, 0, 1}},
        .vlan = 101,
        .addresses = wire.addresses,
        .role = role,
    };
    for (; addresses && *addresses; addresses++)
        wire.addresses[config.address_count++] = *prefix(*addresses);
    net_host_init(&wire.host, &wire.stack, &config, sim.now);
}

void wire_deliver(struct bytes frame)
{
    struct net_frame received = parsed(frame);
    net_host_receive(&wire.host, &received, sim.now);
}

void assert_icmp(const struct sent_frame *sent, const char *src, const char *dst, uint8_t hop_limit,
                 const char *message)
{
    struct bytes payload = bytes_copy(sent->frame.payload, sent->frame.payload_len);
    store_u16(payload.data + NET_ICMP_SUM_AT, 0);
    assert_bytes(payload.data, payload.len, "%s", message);
    assert_ip(&sent->frame.path.src, src);
    assert_ip(&sent->frame.path.dst, dst);
    assert_int_equal(sent->frame.path.hop_limit, hop_limit);
}
