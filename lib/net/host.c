#include "net/host_internal.h"

#include "base/log.h"
#include "dns/types.h"
#include "net/checksum.h"

#define MDNS_HOP_LIMIT 255 /* RFC 6762 11 */

const struct ip_addr mdns_groups[IP_FAMILIES] = {
    {IP_V4, {224, 0, 0, 251}},
    {IP_V6, {0xff, 0x02, [15] = 0xfb}},
};

static void on_start(struct timer *timer, msec_t now)
{
    struct net_host *host = CONTAINER_OF(timer, struct net_host, start);
    bool is_link = host->config.role != NET_HOST_SERVICE;
    if (is_link)
        nd_start(host);
    arp_start(host, now);
    if (is_link)
        host->stack->started(host, now);
}

static void begin(struct net_host *host, msec_t now)
{
    struct net_stack *stack = host->stack;
    arp_init(host);
    nd_init(host);

    msec_t start = MAX(stack->next_start, now);
    stack->next_start = start + NET_START_SPACING;
    timer_init(&host->start, on_start);
    timer_arm(stack->timers, &host->start, start);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        membership_init(&host->memberships[family], host, family, start);
}

void net_host_init(struct net_host *host, struct net_stack *stack,
                   const struct net_host_config *config, msec_t now)
{
    *host = (struct net_host){.stack = stack, .config = *config};
    begin(host, now);
}

void net_host_restart(struct net_host *host, msec_t now)
{
    net_host_free(host);
    begin(host, now);
}

void net_host_free(struct net_host *host)
{
    timer_cancel(host->stack->timers, &host->start);
    timer_cancel(host->stack->timers, &host->claim);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        timer_cancel(host->stack->timers, &host->memberships[family].timer);
}

void net_host_expedite(struct net_host *host, msec_t now)
{
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        membership_expedite(&host->memberships[family], now);
    if (!net_host_has_started(host)) {
        timer_cancel(host->stack->timers, &host->start);
        on_start(&host->start, now);
    }
}

void net_host_receive(struct net_host *host, const struct net_frame *frame, msec_t now)
{
    uint8_t type = net_icmp6_type(frame);
    if (frame->ethertype == NET_ARP)
        arp_receive(host, frame, now);
    else if (frame->ethertype == NET_IPV4 && frame->protocol == NET_IGMP)
        membership_receive(&host->memberships[IP_V4], frame, now);
    else if (type == NET_MLD_QUERY)
        membership_receive(&host->memberships[IP_V6], frame, now);
    else if (type == NET_ND_SOLICIT || type == NET_ND_ADVERT)
        nd_receive(host, frame, now);
}

bool net_host_link_local(const struct net_host *host, enum ip_family family, struct ip_addr *addr)
{
    if (family == IP_V4) {
        uint16_t host_part = (uint16_t)counter_get(&host->ipv4_host_part);
        *addr = (struct ip_addr){IP_V4, {169, 254}};
        store_u16(addr->bytes + 2, host_part);
        return host_part != 0;
    }
    uint64_t id = counter_get(&host->ipv6_interface_id);
    *addr = (struct ip_addr){IP_V6, {0xfe, 0x80}};
    memcpy(addr->bytes + 8, &id, sizeof(id));
    return true;
}

bool net_host_source(const struct net_host *host, enum ip_family family, struct ip_addr *addr)
{
    if (net_host_link_local(host, family, addr))
        return true;
    for (size_t i = 0; i < host->config.address_count; i++) {
        *addr = host->config.addresses[i].addr;
        if (addr->family == family)
            return true;
    }
    *addr = (struct ip_addr){.family = (uint8_t)family};
    return false;
}

bool net_host_source_near(const struct net_host *host, const struct ip_addr *peer,
                          struct ip_addr *addr)
{
    if (ip_is_link_local(peer) && net_host_link_local(host, peer->family, addr))
        return true;
    for (size_t i = 0; i < host->config.address_count; i++) {
        if (ip_prefix_contains(&host->config.addresses[i], peer)) {
            *addr = host->config.addresses[i].addr;
            return true;
        }
    }
    return false;
}

bool net_host_owns(const struct net_host *host, const struct ip_addr *addr)
{
    struct ip_addr own;
    if (net_host_link_local(host, addr->family, &own) && ip_equal(&own, addr))
        return true;
    return host->config.role != NET_HOST_BORROWED &&
           ip_is_among(addr, host->config.addresses, host->config.address_count);
}

struct net_path host_path_to(const struct net_host *host, const struct ip_addr *group,
                             uint8_t hop_limit)
{
    struct net_path path = {
        .src_mac = host->config.mac,
        .dst_mac = net_group_mac(group),
        .vlan = host->config.vlan,
        .hop_limit = hop_limit,
        .dst = *group,
    };
    net_host_source(host, group->family, &path.src);
    return path;
}

void host_send_icmp(struct net_host *host, const struct net_path *path,
                    const struct writer *message, bool alert)
{
    bool is_igmp = path->dst.family == IP_V4;
    uint16_t pseudo =
        is_igmp ? 0 : checksum_pseudo(&path->src, &path->dst, NET_ICMP6, message->pos);
    checksum_fill(pseudo, message->base, message->pos, NET_ICMP_SUM_AT);

    uint8_t frame[NET_FRAME_MAX];
    struct writer out = writer_of(frame, sizeof(frame));
    net_put_ip(&out, path, is_igmp ? NET_IGMP : NET_ICMP6, message->pos, alert);
    write_bytes(&out, message->base, message->pos);
    host->stack->send(host, frame, out.pos);
}

bool host_record_conflict(struct net_host *host, const struct ip_addr *addr,
                          const struct net_mac *other_mac, msec_t now)
{
    counter_inc(&host->counters.address_conflicts);
    if (now < host->next_defense_at[addr->family])
        return false;
    host->next_defense_at[addr->family] = now + NET_DEFEND_INTERVAL;
    char addr_text[IP_TEXT_SIZE];
    char mac_text[NET_MAC_TEXT_SIZE];
    log_warning("link %s: %s also uses our address %s", host->config.name,
                net_mac_format(other_mac, mac_text), ip_format(addr, addr_text));
    return true;
}

static void send_mdns(struct net_host *host, struct net_path *path, const uint8_t *message,
                      size_t len)
{
    uint8_t frame[NET_FRAME_MAX];
    path->src_port = MDNS_PORT;
    memcpy(frame + net_udp_data_at(path), message, len);
    host->stack->send(host, frame, net_wrap_udp(frame, path, len, false));
}

void net_host_send_mdns(struct net_host *host, enum ip_family family, const uint8_t *message,
                        size_t len)
{
    struct net_path path = host_path_to(host, &mdns_groups[family], MDNS_HOP_LIMIT);
    path.dst_port = MDNS_PORT;
    send_mdns(host, &path, message, len);
}

void net_host_reply_mdns(struct net_host *host, const struct ip_endpoint *peer,
                         const struct net_mac *mac, const struct ip_addr *asked,
                         const uint8_t *message, size_t len)
{
    struct net_path path = {
        .src_mac = host->config.mac,
        .dst_mac = *mac,
        .vlan = host->config.vlan,
        .hop_limit = MDNS_HOP_LIMIT,
        .src = *asked,
        .dst = peer->addr,
        .dst_port = peer->port,
    };
    if (!ip_is_unicast(asked) && !net_host_source_near(host, &peer->addr, &path.src))
        net_host_source(host, peer->addr.family, &path.src);
    send_mdns(host, &path, message, len);
}
