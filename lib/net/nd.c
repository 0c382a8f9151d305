/*
 * Answers Neighbor Solicitations (RFC 4861 7.2) and maintains an IPv6 link-local address. Only the
 * thread that owns the `net_host` calls these functions.
 *
 * The host uses the address while Duplicate Address Detection is still running, as in RFC 4429. The
 * address comes from the MAC address or from 64 random bits, so a duplicate is very rare.
 */
#include "net/host_internal.h"

#define ND_HOP_LIMIT          255
#define ND_MESSAGE_MAX        32
#define FLAG_SOLICITED        0x40000000
#define FLAG_OVERRIDE         0x20000000
#define OPTION_TARGET_ADDRESS 2

static const struct ip_addr all_nodes = {IP_V6, {0xff, 0x02, [15] = 1}};

struct ip_addr nd_solicited_group(const struct ip_addr *addr)
{
    struct ip_addr group = {IP_V6, {0xff, 0x02, [11] = 1, [12] = 0xff}};
    memcpy(group.bytes + 13, addr->bytes + 13, 3);
    return group;
}

static void send_nd(struct net_host *host, const struct net_path *path, uint8_t type,
                    uint32_t flags, const struct ip_addr *target)
{
    uint8_t message[ND_MESSAGE_MAX];
    struct writer out = writer_of(message, sizeof(message));
    write_u32(&out, (uint32_t)type << 24);
    write_u32(&out, flags);
    write_bytes(&out, target->bytes, ip_size(IP_V6));
    if (type == NET_ND_ADVERT) {
        write_u8(&out, OPTION_TARGET_ADDRESS);
        write_u8(&out, 1);
        write_bytes(&out, &host->config.mac, NET_MAC_LEN);
    }
    host_send_icmp(host, path, &out, false);
}

static void check_for_duplicate(struct net_host *host, const struct ip_addr *addr)
{
    struct ip_addr group = nd_solicited_group(addr);
    struct net_path path = host_path_to(host, &group, ND_HOP_LIMIT);
    path.src = (struct ip_addr){.family = IP_V6};
    send_nd(host, &path, NET_ND_SOLICIT, 0, addr);
}

void nd_init(struct net_host *host)
{
    const uint8_t *mac = host->config.mac.bytes;
    const uint8_t eui64[] = {mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]};
    uint64_t id = 0;
    memcpy(&id, eui64, sizeof(id));
    counter_set(&host->ipv6_interface_id, id);
}

void nd_start(struct net_host *host)
{
    struct ip_addr link_local;
    net_host_link_local(host, IP_V6, &link_local);
    check_for_duplicate(host, &link_local);
    for (size_t i = 0; i < host->config.address_count; i++) {
        const struct ip_addr *addr = &host->config.addresses[i].addr;
        if (addr->family == IP_V6 && net_host_owns(host, addr))
            check_for_duplicate(host, addr);
    }
}

/* Replaces a duplicate link-local address with a random one. A configured address is kept. */
static void on_duplicate_address(struct net_host *host, const struct net_frame *frame,
                                 const struct ip_addr *target, msec_t now)
{
    struct ip_addr link_local;
    net_host_link_local(host, IP_V6, &link_local);
    if (!host_record_conflict(host, target, &frame->path.src_mac, now) ||
        !ip_equal(target, &link_local))
        return;
    counter_set(&host->ipv6_interface_id, prng_next(&host->stack->prng));
    membership_join(&host->memberships[IP_V6], now);
    net_host_link_local(host, IP_V6, &link_local);
    check_for_duplicate(host, &link_local);
}

static void advertise(struct net_host *host, const struct net_frame *solicitation,
                      const struct ip_addr *target)
{
    struct net_path path = host_path_to(host, &all_nodes, ND_HOP_LIMIT);
    uint32_t flags = FLAG_OVERRIDE;
    path.src = *target;
    if (ip_is_unicast(&solicitation->path.src)) {
        path.dst = solicitation->path.src;
        path.dst_mac = solicitation->path.src_mac;
        flags |= FLAG_SOLICITED;
    }
    counter_inc(&host->counters.nd_replies);
    send_nd(host, &path, NET_ND_ADVERT, flags, target);
}

void nd_receive(struct net_host *host, const struct net_frame *frame, msec_t now)
{
    struct reader in = reader_of(frame->payload, frame->payload_len);
    struct ip_addr target = {.family = IP_V6};
    uint8_t type = read_u8(&in);
    uint8_t code = read_u8(&in);
    read_bytes(&in, 6);
    read_into(&in, target.bytes, ip_size(IP_V6));
    if (in.failed || code != 0 || frame->path.hop_limit != ND_HOP_LIMIT ||
        !net_host_owns(host, &target))
        return;
    /* A switch may reflect our frames, and a kernel that shares the port has the same address. */
    if (net_mac_equal(&frame->path.src_mac, &host->config.mac))
        return;

    if (type == NET_ND_ADVERT)
        on_duplicate_address(host, frame, &target, now);
    else
        advertise(host, frame, &target);
}
