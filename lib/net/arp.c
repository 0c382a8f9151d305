/*
 * Answers ARP, and claims and defends IPv4 addresses (RFC 5227). Except for arp_parse(), only the
 * thread that owns the `net_host` calls these functions.
 */
#include "net/arp.h"

#include "net/host_internal.h"

#define HARDWARE_ETHERNET 1

/*
 * The probe timing departs from RFC 5227, whose probes take four to seven seconds. The host cannot
 * query IPv4-only devices until it has an address, and a client does not wait that long. So the
 * probes use the timing with which mDNS probes for names on the same links. If another owner of the
 * address answers late, address defence resolves the conflict.
 */
#define PROBE_NUM           3
#define PROBE_INTERVAL      250
#define ANNOUNCE_NUM        2
#define ANNOUNCE_INTERVAL   SECONDS(2)
#define MAX_CONFLICTS       10
#define RATE_LIMIT_INTERVAL SECONDS(60)

bool arp_parse(const struct net_frame *frame, struct arp_packet *packet)
{
    struct reader in = reader_of(frame->payload, frame->payload_len);
    *packet = (struct arp_packet){0};
    if (read_u16(&in) != HARDWARE_ETHERNET || read_u16(&in) != NET_IPV4 ||
        read_u8(&in) != NET_MAC_LEN || read_u8(&in) != ip_size(IP_V4))
        return false;
    packet->operation = read_u16(&in);
    read_into(&in, &packet->sender_mac, NET_MAC_LEN);
    read_into(&in, packet->sender.bytes, ip_size(IP_V4));
    read_into(&in, &packet->target_mac, NET_MAC_LEN);
    read_into(&in, packet->target.bytes, ip_size(IP_V4));
    return !in.failed && !net_mac_is_group(&packet->sender_mac);
}

/* Requests are broadcast, and so is every packet from a link-local address (RFC 3927 2.5). */
static void send_arp(struct net_host *host, const struct arp_packet *packet)
{
    struct net_path path = {
        .src_mac = host->config.mac, .dst_mac = packet->target_mac, .vlan = host->config.vlan};
    if (packet->operation == ARP_REQUEST || ip_is_link_local(&packet->sender))
        memset(&path.dst_mac, 0xff, NET_MAC_LEN);

    uint8_t frame[NET_ETHER_LEN + NET_TAG_LEN + NET_ARP_LEN];
    struct writer out = writer_of(frame, sizeof(frame));
    net_put_ether(&out, &path, NET_ARP);
    write_u16(&out, HARDWARE_ETHERNET);
    write_u16(&out, NET_IPV4);
    write_u8(&out, NET_MAC_LEN);
    write_u8(&out, (uint8_t)ip_size(IP_V4));
    write_u16(&out, packet->operation);
    write_bytes(&out, &host->config.mac, NET_MAC_LEN);
    write_bytes(&out, packet->sender.bytes, ip_size(IP_V4));
    write_bytes(&out, &packet->target_mac, NET_MAC_LEN);
    write_bytes(&out, packet->target.bytes, ip_size(IP_V4));
    host->stack->send(host, frame, out.pos);
}

static void announce(struct net_host *host, const struct ip_addr *addr)
{
    send_arp(host, &(struct arp_packet){ARP_REQUEST, .sender = *addr, .target = *addr});
}

static bool is_probing(const struct net_host *host)
{
    return timer_armed(&host->claim) && host->claim_step <= PROBE_NUM;
}

static void on_claim_step(struct timer *timer, msec_t now)
{
    struct net_host *host = CONTAINER_OF(timer, struct net_host, claim);
    unsigned step = host->claim_step++;
    if (step < PROBE_NUM) {
        send_arp(host, &(struct arp_packet){ARP_REQUEST, .target = host->candidate});
        timer_arm(host->stack->timers, timer, now + PROBE_INTERVAL);
        return;
    }
    announce(host, &host->candidate);
    if (host->claim_step < PROBE_NUM + ANNOUNCE_NUM)
        timer_arm(host->stack->timers, timer, now + ANNOUNCE_INTERVAL);
    if (step == PROBE_NUM) {
        counter_set(&host->ipv4_host_part, load_u16(host->candidate.bytes + 2));
        host->stack->ipv4_ready(host, now);
    }
}

static void claim_next_candidate(struct net_host *host, msec_t when)
{
    /* The first and last 256 addresses are reserved (RFC 3927 2.1). */
    host->candidate = (struct ip_addr){IP_V4, {169, 254}};
    store_u16(host->candidate.bytes + 2,
              (uint16_t)(256 + prng_below(&host->candidates, 254 * 256)));
    counter_set(&host->ipv4_host_part, 0);
    host->claim_step = 0;
    timer_arm(host->stack->timers, &host->claim, when);
}

static void abandon_candidate(struct net_host *host, msec_t now)
{
    bool rate_limited = ++host->claim_conflicts >= MAX_CONFLICTS;
    claim_next_candidate(host, now + (rate_limited ? RATE_LIMIT_INTERVAL : 0));
}

void arp_init(struct net_host *host)
{
    /* Seeded by the MAC address and VLAN, so that a restart picks the same address again. */
    host->candidates.state = host->config.vlan;
    for (size_t i = 0; i < NET_MAC_LEN; i++)
        host->candidates.state = host->candidates.state << 8 | host->config.mac.bytes[i];
    timer_init(&host->claim, on_claim_step);
    host->claim_conflicts = 0;
    counter_set(&host->ipv4_host_part, 0);
}

void arp_start(struct net_host *host, msec_t now)
{
    struct ip_addr source;
    if (host->config.role != NET_HOST_SERVICE && !net_host_source(host, IP_V4, &source))
        claim_next_candidate(host, now);
    for (size_t i = 0; i < host->config.address_count; i++) {
        const struct ip_addr *addr = &host->config.addresses[i].addr;
        if (addr->family == IP_V4 && net_host_owns(host, addr))
            announce(host, addr);
    }
}

/*
 * Handles another host's use of our address (RFC 5227 2.4). A second conflict within
 * NET_DEFEND_INTERVAL makes the host abandon a link-local address, by rule (b). A configured
 * address is always kept, by rule (c).
 */
static void defend(struct net_host *host, const struct arp_packet *conflicting, msec_t now)
{
    if (host_record_conflict(host, &conflicting->sender, &conflicting->sender_mac, now))
        announce(host, &conflicting->sender);
    else if (ip_equal(&conflicting->sender, &host->candidate))
        abandon_candidate(host, now);
}

void arp_receive(struct net_host *host, const struct net_frame *frame, msec_t now)
{
    struct arp_packet packet;
    if (!arp_parse(frame, &packet) || net_mac_equal(&packet.sender_mac, &host->config.mac))
        return;

    const struct ip_addr *wanted =
        ip_is_unspecified(&packet.sender) ? &packet.target : &packet.sender;
    if (is_probing(host) && ip_equal(wanted, &host->candidate)) {
        counter_inc(&host->counters.address_conflicts);
        abandon_candidate(host, now);
    } else if (net_host_owns(host, &packet.sender)) {
        defend(host, &packet, now);
    } else if (packet.operation == ARP_REQUEST && net_host_owns(host, &packet.target)) {
        counter_inc(&host->counters.arp_replies);
        send_arp(host,
                 &(struct arp_packet){ARP_REPLY, .sender = packet.target,
                                      .target_mac = packet.sender_mac, .target = packet.sender});
    }
}
