/*
 * Fuzzes the code that handles frames from a trunk: the in-place UDP path, reassembly, ARP, ND,
 * IGMP, MLD and Router Advertisements.
 */
#include "fuzz.h"
#include "net/host.h"
#include "net/in_place.h"
#include "net/reassembly.h"
#include "support/clock.h"
#include "zeroconf/link_state.h"

static void check_sent(struct net_host *host UNUSED, const uint8_t *data, size_t len)
{
    struct net_frame frame;
    assert_true(net_parse(data, len, &frame) != NET_MALFORMED);
    assert_true(frame.ethertype == NET_ARP || net_check_payload(&frame) != NET_CHECKSUM_BAD);
}

static void ignore(struct net_host *host UNUSED, msec_t now UNUSED)
{
}

void fuzz(struct reader *input)
{
    static uint8_t datagram[REASSEMBLY_MAX];
    struct ip_prefix addresses[] = {*prefix("192.0.2.1/24"), *prefix("2001:db8::1/64")};
    struct net_host_config config = {"fuzz", {{2, 0, 0, 0, 0, 1}}, 10, addresses, 2, NET_HOST_LINK};
    struct net_udp_listener listener = {config.mac, 10, DNS_PORT, addresses, 2};
    struct net_stack stack = {
        .timers = &sim.timers, .send = check_sent, .started = ignore, .ipv4_ready = ignore};
    struct net_host host = {0};
    struct reassembly reassembly = {0};
    struct link_state state;
    clock_reset();
    config.address_count -= input->len % 3;
    net_host_init(&host, &stack, &config, sim.now);
    reassembly_init(&reassembly, &sim.timers);
    link_state_init(&state, 9, &(struct link_state_summary){0}, sim.now);
    for (struct piece piece; fuzz_next(input, &piece); advance((msec_t)piece.choice * 20)) {
        struct net_frame frame;
        struct net_in_place in_place;
        bool is_valid = net_parse(piece.bytes.data, piece.bytes.len, &frame) != NET_MALFORMED;
        if (net_in_place_open(&listener, piece.bytes.data, piece.bytes.len, true, &in_place))
            assert_true(is_valid && net_is_udp_to(&frame, DNS_PORT) &&
                        ip_is_unicast(&frame.path.src) &&
                        in_place.len + NET_UDP_LEN == frame.payload_len);
        bool is_ip = frame.ethertype == NET_IPV4 || frame.ethertype == NET_IPV6;
        if (!is_valid || !(is_ip || frame.ethertype == NET_ARP) ||
            (frame.fragment && (frame.protocol != NET_UDP ||
                                !reassembly_add(&reassembly, &frame, datagram, sim.now))))
            continue;
        if (is_ip)
            net_check_payload(&frame);
        if (net_icmp6_type(&frame) == NET_ND_ROUTER)
            link_state_hear_router(&state, &frame, sim.now);
        else if (net_is_udp_to(&frame, MDNS_PORT))
            link_state_hear_mdns(&state, frame.payload + NET_UDP_LEN,
                                 frame.payload_len - NET_UDP_LEN, sim.now);
        else
            net_host_receive(&host, &frame, sim.now);
    }
    net_host_free(&host);
    reassembly_free(&reassembly);
    assert_true(timers_next(&sim.timers) == MSEC_NEVER);
}
