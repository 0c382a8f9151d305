#include "net/frame.h"

#include <stdio.h>

#include "net/checksum.h"

#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_SUM_AT         10
#define TCP_SUM_AT          16
#define EXTENSIONS_MAX      4

enum { IPV6_HOP_OPTIONS = 0, IPV6_ROUTING = 43, IPV6_FRAGMENT = 44, IPV6_DEST_OPTIONS = 60 };

static void read_addresses(struct reader *in, enum ip_family family, struct net_path *path)
{
    path->src.family = path->dst.family = (uint8_t)family;
    read_into(in, path->src.bytes, ip_size(family));
    read_into(in, path->dst.bytes, ip_size(family));
}

/* Both IP parsers leave `in` holding exactly the payload, without Ethernet padding. */
static bool parse_ipv4(struct reader *in, struct net_frame *frame)
{
    size_t start = in->pos;
    uint8_t first = read_u8(in);
    size_t header_len = (size_t)(first & 0x0f) * 4;
    read_u8(in);
    size_t total_len = read_u16(in);
    frame->fragment_id = read_u16(in);
    uint16_t fragment = read_u16(in);
    frame->path.hop_limit = read_u8(in);
    frame->protocol = read_u8(in);
    read_u16(in);
    read_addresses(in, IP_V4, &frame->path);
    if (in->failed || first >> 4 != 4 || header_len < net_ip_len(IP_V4) || total_len < header_len ||
        total_len > in->len - start || !checksum_ok(0, in->base + start, header_len))
        return false;

    in->pos = start + header_len;
    in->len = start + total_len;
    frame->options = header_len > net_ip_len(IP_V4);
    frame->more_fragments = fragment & IPV4_MORE_FRAGMENTS;
    frame->fragment_offset = (uint16_t)(fragment << 3);
    frame->fragment = frame->more_fragments || frame->fragment_offset > 0;
    return true;
}

static bool is_extension(uint8_t protocol)
{
    return protocol == IPV6_HOP_OPTIONS || protocol == IPV6_ROUTING || protocol == IPV6_FRAGMENT ||
           protocol == IPV6_DEST_OPTIONS;
}

static bool parse_ipv6(struct reader *in, struct net_frame *frame)
{
    uint32_t first = read_u32(in);
    size_t payload_len = read_u16(in);
    frame->protocol = read_u8(in);
    frame->path.hop_limit = read_u8(in);
    read_addresses(in, IP_V6, &frame->path);
    if (in->failed || first >> 28 != 6 || payload_len > reader_left(in))
        return false;
    in->len = in->pos + payload_len;

    for (int i = 0; i < EXTENSIONS_MAX && is_extension(frame->protocol) && !frame->fragment; i++) {
        bool is_fragment_header = frame->protocol == IPV6_FRAGMENT;
        frame->options = true;
        frame->protocol = read_u8(in);
        size_t units = read_u8(in);
        if (is_fragment_header) {
            uint16_t fragment = read_u16(in);
            frame->fragment_id = read_u32(in);
            frame->more_fragments = fragment & 1;
            frame->fragment_offset = fragment & 0xfff8;
            frame->fragment = frame->more_fragments || frame->fragment_offset > 0;
        } else {
            read_bytes(in, 6 + units * 8);
        }
    }
    return !in->failed;
}

bool net_parse_udp(struct net_frame *frame)
{
    struct reader in = reader_of(frame->payload, frame->payload_len);
    frame->path.src_port = read_u16(&in);
    frame->path.dst_port = read_u16(&in);
    size_t len = read_u16(&in);
    if (len < NET_UDP_LEN || len > frame->payload_len)
        return false;
    frame->payload_len = len;
    return true;
}

enum net_parse_result net_parse(const uint8_t *data, size_t len, struct net_frame *frame)
{
    struct reader in = reader_of(data, len);
    *frame = (struct net_frame){0};
    read_into(&in, &frame->path.dst_mac, NET_MAC_LEN);
    read_into(&in, &frame->path.src_mac, NET_MAC_LEN);
    frame->ethertype = read_u16(&in);
    if (frame->ethertype == NET_VLAN) {
        uint16_t tag = read_u16(&in);
        frame->path.vlan = tag % NET_VLAN_IDS;
        frame->path.priority = (uint8_t)(tag >> 13);
        frame->ethertype = read_u16(&in);
    }
    frame->link_len = (uint8_t)in.pos;

    bool valid = false;
    if (in.failed)
        return NET_MALFORMED;
    if (frame->ethertype == NET_IPV4)
        valid = parse_ipv4(&in, frame);
    else if (frame->ethertype == NET_IPV6)
        valid = parse_ipv6(&in, frame);
    else if (frame->ethertype == NET_ARP)
        valid = reader_left(&in) >= NET_ARP_LEN;
    else
        return NET_FOREIGN;

    frame->payload = data + in.pos;
    frame->payload_len = reader_left(&in);
    if (valid && frame->protocol == NET_UDP && !frame->fragment)
        valid = net_parse_udp(frame);
    return valid ? NET_PARSED : NET_MALFORMED;
}

static size_t checksum_field(uint8_t protocol)
{
    if (protocol == NET_UDP)
        return NET_UDP_SUM_AT;
    return protocol == NET_TCP ? TCP_SUM_AT : NET_ICMP_SUM_AT;
}

static uint16_t pseudo_sum(const struct net_frame *frame)
{
    if (frame->protocol == NET_IGMP)
        return 0;
    return checksum_pseudo(&frame->path.src, &frame->path.dst, frame->protocol, frame->payload_len);
}

enum net_checksum net_check_payload(const struct net_frame *frame)
{
    size_t field = checksum_field(frame->protocol);
    if (frame->payload_len < field + 2)
        return NET_CHECKSUM_BAD;
    uint16_t stored = load_u16(frame->payload + field);
    if (frame->protocol == NET_UDP && stored == 0) /* no checksum, which only IPv4 allows */
        return frame->ethertype == NET_IPV4 ? NET_CHECKSUM_GOOD : NET_CHECKSUM_BAD;

    uint16_t pseudo = pseudo_sum(frame);
    if (checksum_ok(pseudo, frame->payload, frame->payload_len))
        return NET_CHECKSUM_GOOD;
    bool offloadable = frame->protocol == NET_UDP || frame->protocol == NET_TCP;
    return offloadable && stored == pseudo ? NET_CHECKSUM_UNFINISHED : NET_CHECKSUM_BAD;
}

static void fill_transport_checksum(uint16_t pseudo, uint8_t protocol, uint8_t *payload, size_t len)
{
    checksum_fill(pseudo, payload, len, checksum_field(protocol));
    if (protocol == NET_UDP && load_u16(payload + NET_UDP_SUM_AT) == 0)
        store_u16(payload + NET_UDP_SUM_AT, 0xffff);
}

void net_finish_checksum(uint8_t *data, const struct net_frame *frame)
{
    fill_transport_checksum(pseudo_sum(frame), frame->protocol, data + (frame->payload - data),
                            frame->payload_len);
}

const char *net_mac_format(const struct net_mac *mac, char text[NET_MAC_TEXT_SIZE])
{
    const uint8_t *b = mac->bytes;
    snprintf(text, NET_MAC_TEXT_SIZE, "%02x:%02x:%02x:%02x:%02x:%02x", b[0], b[1], b[2], b[3], b[4],
             b[5]);
    return text;
}

struct net_mac net_group_mac(const struct ip_addr *group)
{
    const uint8_t *b = group->bytes;
    if (group->family == IP_V4)
        return (struct net_mac){{0x01, 0x00, 0x5e, b[1] & 0x7f, b[2], b[3]}};
    return (struct net_mac){{0x33, 0x33, b[12], b[13], b[14], b[15]}};
}

struct net_path net_path_reverse(const struct net_path *path)
{
    return (struct net_path){
        .src_mac = path->dst_mac,
        .dst_mac = path->src_mac,
        .vlan = path->vlan,
        .priority = path->priority,
        .hop_limit = NET_REPLY_HOP_LIMIT,
        .src = path->dst,
        .dst = path->src,
        .src_port = path->dst_port,
        .dst_port = path->src_port,
    };
}

void net_put_ether(struct writer *out, const struct net_path *path, uint16_t ethertype)
{
    write_bytes(out, &path->dst_mac, NET_MAC_LEN);
    write_bytes(out, &path->src_mac, NET_MAC_LEN);
    if (path->vlan) {
        write_u16(out, NET_VLAN);
        write_u16(out, (uint16_t)(path->priority << 13 | path->vlan));
    }
    write_u16(out, ethertype);
}

static void put_ipv4(struct writer *out, const struct net_path *path, uint8_t protocol,
                     size_t payload_len, bool alert)
{
    static const uint8_t router_alert[] = {148, 4, 0, 0}; /* RFC 2113 */
    size_t start = out->pos;
    size_t header_len = net_ip_len(IP_V4) + (alert ? sizeof(router_alert) : 0);
    write_u8(out, (uint8_t)(0x40 | header_len / 4));
    write_u8(out, alert ? 0xc0 : 0); /* IGMP goes as network control */
    write_u16(out, (uint16_t)(header_len + payload_len));
    write_u16(out, 0); /* a packet that is never fragmented needs no identifier (RFC 6864) */
    write_u16(out, NET_DONT_FRAGMENT);
    write_u8(out, path->hop_limit);
    write_u8(out, protocol);
    write_u16(out, 0);
    write_bytes(out, path->src.bytes, ip_size(IP_V4));
    write_bytes(out, path->dst.bytes, ip_size(IP_V4));
    if (alert)
        write_bytes(out, router_alert, sizeof(router_alert));
    if (!out->failed)
        checksum_fill(0, out->base + start, header_len, IPV4_SUM_AT);
}

static void put_ipv6(struct writer *out, const struct net_path *path, uint8_t protocol,
                     size_t payload_len, bool alert)
{
    const uint8_t router_alert[] = {protocol, 0, 5, 2, 0, 0, 1, 0}; /* RFC 2711, then padding */
    write_u32(out, 6U << 28);
    write_u16(out, (uint16_t)(payload_len + (alert ? sizeof(router_alert) : 0)));
    write_u8(out, alert ? IPV6_HOP_OPTIONS : protocol);
    write_u8(out, path->hop_limit);
    write_bytes(out, path->src.bytes, ip_size(IP_V6));
    write_bytes(out, path->dst.bytes, ip_size(IP_V6));
    if (alert)
        write_bytes(out, router_alert, sizeof(router_alert));
}

void net_put_ip(struct writer *out, const struct net_path *path, uint8_t protocol,
                size_t payload_len, bool alert)
{
    if (path->dst.family == IP_V4) {
        net_put_ether(out, path, NET_IPV4);
        put_ipv4(out, path, protocol, payload_len, alert);
    } else {
        net_put_ether(out, path, NET_IPV6);
        put_ipv6(out, path, protocol, payload_len, alert);
    }
}

size_t net_wrap_udp(uint8_t *frame, const struct net_path *path, size_t data_len, bool offload)
{
    size_t udp_len = NET_UDP_LEN + data_len;
    uint16_t pseudo = checksum_pseudo(&path->src, &path->dst, NET_UDP, udp_len);
    struct writer out = writer_of(frame, net_udp_data_at(path));
    net_put_ip(&out, path, NET_UDP, udp_len, false);
    uint8_t *udp = frame + out.pos;
    write_u16(&out, path->src_port);
    write_u16(&out, path->dst_port);
    write_u16(&out, (uint16_t)udp_len);
    write_u16(&out, pseudo);
    if (!offload)
        fill_transport_checksum(pseudo, NET_UDP, udp, udp_len);
    return out.pos + data_len;
}
