#include "net/host.h"

#include "support/frames.h"

#define LINKS 4094

static struct net_host hosts[LINKS];
static struct net_stack stack;

/* The most reports, and the most frames of any kind, in one millisecond. */
static struct burst {
    msec_t at;
    unsigned count;
    unsigned most;
} reports, frames;

static void count_frame(struct burst *burst)
{
    burst->count = burst->at == sim.now ? burst->count + 1 : 1;
    burst->at = sim.now;
    burst->most = MAX(burst->most, burst->count);
}

static void on_send(struct net_host *host, const uint8_t *data, size_t len)
{
    struct net_frame frame;
    assert_int_equal(net_parse(data, len, &frame), NET_PARSED);
    assert_int_equal(frame.path.vlan, host - hosts + 1);
    count_frame(&frames);
    if (frame.options)
        count_frame(&reports);
}

static void on_started(struct net_host *host, msec_t now UNUSED)
{
    assert_true(net_host_has_started(host));
}

static void on_ready(struct net_host *host, msec_t now UNUSED)
{
    struct ip_addr addr;
    assert_true(net_host_source(host, IP_V4, &addr));
    assert_in_range(addr.bytes[2], 1, 254); /* RFC 3927 2.1 */
}

static int start_trunk(void **state UNUSED)
{
    clock_reset();
    reports = frames = (struct burst){0};
    stack = (struct net_stack){
        .timers = &sim.timers, .send = on_send, .started = on_started, .ipv4_ready = on_ready};
    for (uint16_t vlan = 1; vlan <= LINKS; vlan++) {
        struct net_host_config config = {.name = "test", .mac = {{2}}, .vlan = vlan};
        net_host_init(&hosts[vlan - 1], &stack, &config, sim.now);
    }
    return 0;
}

static int stop_trunk(void **state UNUSED)
{
    FOR_EACH(host, hosts)
        net_host_free(host);
    return timers_next(&sim.timers) != MSEC_NEVER;
}

static void assert_reports_on_every_link(unsigned count)
{
    FOR_EACH(host, hosts) {
        assert_counter(host->counters.igmp_reports, count);
        assert_counter(host->counters.mld_reports, count);
    }
    assert_int_equal(reports.most, 1);
}

TEST_WITH(a_full_trunk_starts_at_a_steady_pace, start_trunk, stop_trunk)
{
    advance(SECONDS(20));
    assert_reports_on_every_link(2);
    assert_in_range(frames.most, 1, 7);
    FOR_EACH(host, hosts)
        assert_true(net_host_link_local(host, IP_V4, &(struct ip_addr){0}));
}

TEST_WITH(a_full_trunk_answers_queries_at_a_steady_pace_and_in_time, start_trunk, stop_trunk)
{
    const struct net_frame queries[] = {
        parsed(with_ipv4_sum(bytes("01005e000001" PEER_MAC "0800 4500 0020 0000 0000 0102 0000"
                                   "(192.0.2.2) (224.0.0.1) 1164 0000 00000000 027d 0000"),
                             NET_ETHER_LEN)),
        parsed(bytes("333300000001" PEER_MAC "86dd 60000000 0024 00 01 (fe80::2) (ff02::1)"
                     "3a00 0502 0000 0100  8200 0000 2710 0000 (::) 027d 0000")),
    };
    advance(SECONDS(20));
    FOR_EACH(host, hosts) {
        FOR_EACH(query, queries)
            net_host_receive(host, query, sim.now);
    }
    advance(SECONDS(10));
    assert_reports_on_every_link(3);
}

TEST_WITH(a_waiting_client_has_stale_reports_repeated_at_the_same_pace, start_trunk, stop_trunk)
{
    advance(SECONDS(20));
    FOR_EACH(host, hosts)
        net_host_expedite(host, sim.now);
    advance(SECONDS(1));
    net_host_expedite(hosts, sim.now); /* its reports are a second old */
    advance(SECONDS(10));
    assert_reports_on_every_link(3);
}

TEST_WITH(a_restart_joins_again_and_probes_for_the_same_address, start_trunk, stop_trunk)
{
    struct ip_addr before;
    struct ip_addr after;
    advance(SECONDS(20));
    assert_true(net_host_source(hosts, IP_V4, &before));
    FOR_EACH(host, hosts)
        net_host_restart(host, sim.now);
    assert_false(net_host_source(hosts, IP_V4, &after));
    advance(SECONDS(20));
    assert_reports_on_every_link(4);
    assert_true(net_host_source(hosts, IP_V4, &after));
    assert_true(ip_equal(&before, &after));
}

TEST_WITH(a_link_that_a_client_waits_for_starts_at_once, start_trunk, stop_trunk)
{
    struct net_host *last = &hosts[LINKS - 1];
    net_host_expedite(last, sim.now);
    net_host_expedite(last, sim.now);
    assert_counter(last->counters.igmp_reports, 1);
    assert_counter(last->counters.mld_reports, 1);
    advance(750);
    assert_true(net_host_source(last, IP_V4, &(struct ip_addr){0}));
    assert_false(net_host_source(last - 1, IP_V4, &(struct ip_addr){0}));
}

static bool is_udp(const struct net_frame *frame)
{
    return frame->protocol == NET_UDP;
}

/* RFC 6762 5.2 and 11. */
TEST(mdns_goes_from_port_5353_to_the_group_with_hop_limit_255)
{
    static const char *const expected[IP_FAMILIES][3] = {
        {"01005e0000fb", "192.0.2.1", "224.0.0.251"},
        {"3333000000fb", OUR_LINK_LOCAL, "ff02::fb"},
    };
    static const uint8_t message[NET_MTU_MAX];
    wire_start(is_udp, NET_HOST_LINK, ADDRESSES("2001:db8::1/64", "192.0.2.1/24"));
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        net_host_send_mdns(&wire.host, family, message, net_udp_room(family, NET_MTU_MAX));
        const struct sent_frame *sent = &wire.sent[family];
        assert_int_equal(sent->bytes.len, NET_FRAME_MAX);
        assert_bytes(sent->bytes.data, NET_MAC_LEN, "%s", expected[family][0]);
        assert_ip(&sent->frame.path.src, expected[family][1]);
        assert_ip(&sent->frame.path.dst, expected[family][2]);
        assert_int_equal(sent->frame.path.hop_limit, 255);
        assert_bytes(sent->frame.payload, 4, "14e9 14e9");
    }
}

static void assert_reply_from(const char *peer, const char *asked, const char *source)
{
    net_host_reply_mdns(&wire.host, &(struct ip_endpoint){*ip(peer), 0x1234},
                        &(struct net_mac){{2, 0, 0, 0, 0, 2}}, ip(asked), bytes("00").data, 1);
    const struct sent_frame *sent = &wire.sent[wire.count - 1];
    assert_bytes(sent->bytes.data, NET_MAC_LEN, PEER_MAC);
    assert_ip(&sent->frame.path.src, source);
    assert_ip(&sent->frame.path.dst, peer);
    assert_int_equal(sent->frame.path.hop_limit, 255);
    assert_bytes(sent->frame.payload, 4, "14e9 1234");
}

TEST(a_unicast_reply_comes_from_the_address_asked_or_from_the_peers_subnet)
{
    wire_start(is_udp, NET_HOST_LINK, ADDRESSES("2001:db8::1/64", "192.0.2.1/24", "10.0.0.1/8"));
    assert_reply_from("10.1.1.1", "224.0.0.251", "10.0.0.1");
    assert_reply_from("10.1.1.1", "192.0.2.1", "192.0.2.1");
    assert_reply_from("203.0.113.9", "224.0.0.251", "192.0.2.1");
    assert_reply_from("2001:db8::9", "ff02::fb", "2001:db8::1");
    assert_reply_from("fe80::9", "ff02::fb", OUR_LINK_LOCAL);
    assert_reply_from("2001:db8:1::9", "ff02::fb", OUR_LINK_LOCAL);
}

TEST(the_ipv4_link_local_subnet_is_ours_only_with_an_address_in_it)
{
    struct ip_addr own;
    wire_start(is_udp, NET_HOST_LINK, ADDRESSES("192.0.2.1/24"));
    advance(SECONDS(1));
    assert_false(net_host_source_near(&wire.host, ip("169.254.0.9"), &own));
    wire_start(is_udp, NET_HOST_LINK, NULL);
    advance(SECONDS(1));
    assert_true(net_host_source_near(&wire.host, ip("169.254.0.9"), &own));
    assert_true(net_host_owns(&wire.host, &own));
    assert_false(net_host_source_near(&wire.host, ip("192.0.2.9"), &own));
}

TEST(the_started_callback_runs_for_a_link_and_not_for_a_service)
{
    wire_start(is_udp, NET_HOST_LINK, NULL);
    for (unsigned starts = 1; starts <= 2; starts++) {
        assert_false(net_host_has_started(&wire.host));
        advance(SECONDS(5));
        assert_int_equal(wire.times_started, starts);
        net_host_restart(&wire.host, sim.now);
    }
    wire_start(is_udp, NET_HOST_SERVICE, ADDRESSES("192.0.2.1/24"));
    advance(SECONDS(5));
    assert_int_equal(wire.times_started, 0);
}

static bool is_any(const struct net_frame *frame UNUSED)
{
    return true;
}

TEST(a_service_announces_its_addresses_and_keeps_only_their_groups)
{
    wire_start(is_any, NET_HOST_SERVICE, ADDRESSES("192.0.2.1/24", "2001:db8::1:2/64"));
    advance(SECONDS(25));
    size_t announcements = 0;
    for (const struct sent_frame *sent = wire.sent; sent < wire.sent + wire.count; sent++) {
        if (sent->frame.ethertype == NET_ARP)
            announcements++;
        else
            assert_bytes(sent->frame.payload + 12, sent->frame.payload_len - 12,
                         "(ff02::1:ff01:2)");
    }
    assert_int_equal(announcements, 1);
    assert_int_equal(wire.count, 1 + 4);
}

TEST(a_service_host_with_no_addresses_sends_nothing)
{
    wire_start(is_any, NET_HOST_SERVICE, (const char *const[]){NULL});
    advance(SECONDS(600));
    assert_int_equal(wire.count, 0);
}
