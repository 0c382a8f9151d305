#include "net/in_place.h"

#include "net/checksum.h"

#define IPV4_PLAIN 0x45 /* no options */
#define TAG_DEI    0x1000

/* Offsets in the IP headers. */
enum { V4_LEN = 2, V4_FRAGMENT = 6, V4_PROTOCOL = 9, V4_SUM = 10, V4_SOURCE = 12 };
enum { V6_LEN = 4, V6_PROTOCOL = 6, V6_SOURCE = 8 };

/* Inlined for each family, so that every size is a constant. */
#define ALWAYS_INLINE static inline __attribute__((always_inline))

ALWAYS_INLINE bool is_ours(const struct net_udp_listener *listener, enum ip_family family,
                           const uint8_t *addr)
{
    for (size_t i = 0; i < listener->address_count; i++) {
        const struct ip_addr *own = &listener->addresses[i].addr;
        if (own->family == family && memcmp(own->bytes, addr, ip_size(family)) == 0)
            return true;
    }
    return false;
}

/*
 * Rejects loopback and multicast addresses, and any that starts with a zero byte. IPv6 addresses
 * that start so are all special and rare, so they are left to the general path.
 */
ALWAYS_INLINE bool is_ordinary_unicast(enum ip_family family, const uint8_t *addr)
{
    return addr[0] != 0 && (family == IP_V4 ? addr[0] < 224 && addr[0] != 127 : addr[0] != 0xff);
}

ALWAYS_INLINE bool open_udp(const struct net_udp_listener *listener, enum ip_family family,
                            uint8_t *ip, size_t udp_len, bool checksum_is_good,
                            struct net_in_place *datagram)
{
    const uint8_t *source = ip + (family == IP_V4 ? V4_SOURCE : V6_SOURCE);
    uint8_t *udp = ip + net_ip_len(family);
    if (load_u16(udp + 2) != listener->port || load_u16(udp) == 0 || load_u16(udp + 4) != udp_len ||
        !is_ours(listener, family, source + ip_size(family)) ||
        !is_ordinary_unicast(family, source) || is_ours(listener, family, source))
        return false;
    datagram->data = udp + NET_UDP_LEN;
    datagram->len = udp_len - NET_UDP_LEN;
    datagram->addresses_sum = checksum_native(source, 2 * ip_size(family));
    datagram->client = ip_from_bytes(family, source);
    datagram->unfinished = false;

    uint16_t stored = 0;
    memcpy(&stored, udp + NET_UDP_SUM_AT, sizeof(stored));
    if (checksum_is_good || stored == 0)
        return checksum_is_good || family == IP_V4;
    uint64_t pseudo = datagram->addresses_sum + checksum_number((uint32_t)(NET_UDP + udp_len));
    if (checksum_fold(pseudo + checksum_native(udp, udp_len)) == UINT16_MAX)
        return true;
    datagram->unfinished = stored == checksum_fold(pseudo);
    return datagram->unfinished;
}

bool net_in_place_open(const struct net_udp_listener *listener, uint8_t *frame, size_t len,
                       bool checksum_is_good, struct net_in_place *datagram)
{
    size_t link_len = net_link_len(listener->vlan);
    const uint8_t *sender = frame + NET_MAC_LEN;
    const uint8_t *tag = sender + NET_MAC_LEN;
    if (len < link_len + net_ip_len(IP_V4) + NET_UDP_LEN ||
        memcmp(frame, &listener->mac, NET_MAC_LEN) != 0 || sender[0] & 1 ||
        memcmp(sender, &listener->mac, NET_MAC_LEN) == 0 ||
        (listener->vlan &&
         (load_u16(tag) != NET_VLAN ||
          (load_u16(tag + 2) & (TAG_DEI | (NET_VLAN_IDS - 1))) != listener->vlan)))
        return false;

    uint8_t *ip = frame + link_len;
    size_t ip_len = len - link_len;
    uint16_t ethertype = load_u16(ip - 2);
    if (ethertype == NET_IPV4) {
        size_t total = load_u16(ip + V4_LEN);
        return ip[0] == IPV4_PLAIN && ip[V4_PROTOCOL] == NET_UDP &&
               (load_u16(ip + V4_FRAGMENT) & ~NET_DONT_FRAGMENT) == 0 && total <= ip_len &&
               total >= net_ip_len(IP_V4) + NET_UDP_LEN &&
               checksum_fold(checksum_native(ip, net_ip_len(IP_V4))) == UINT16_MAX &&
               open_udp(listener, IP_V4, ip, total - net_ip_len(IP_V4), checksum_is_good, datagram);
    }
    size_t udp_len = load_u16(ip + V6_LEN);
    return ethertype == NET_IPV6 && ip[0] >> 4 == 6 && ip[V6_PROTOCOL] == NET_UDP &&
           udp_len >= NET_UDP_LEN && net_ip_len(IP_V6) + udp_len <= ip_len &&
           open_udp(listener, IP_V6, ip, udp_len, checksum_is_good, datagram);
}

/* Swaps the `size` bytes at `first` with the `size` bytes that follow them. */
ALWAYS_INLINE void swap(uint8_t *first, size_t size)
{
    uint8_t copies[2][16];
    memcpy(copies[0], first, size);
    memcpy(copies[1], first + size, size);
    memcpy(first, copies[1], size);
    memcpy(first + size, copies[0], size);
}

static void store_sum(uint8_t *field, uint16_t native)
{
    memcpy(field, &native, sizeof(native));
}

static void write_ipv4_reply(uint8_t *ip, size_t udp_len, uint64_t addresses_sum)
{
    uint16_t words[] = {IPV4_PLAIN << 8, (uint16_t)(net_ip_len(IP_V4) + udp_len), 0,
                        NET_DONT_FRAGMENT, NET_REPLY_HOP_LIMIT << 8 | NET_UDP};
    uint32_t total = 0;
#pragma GCC unroll 5
    for (size_t i = 0; i < ARRAY_LEN(words); i++) {
        store_u16(ip + 2 * i, words[i]);
        total += words[i];
    }
    store_sum(ip + V4_SUM, (uint16_t)~checksum_fold(addresses_sum + checksum_number(total)));
    swap(ip + V4_SOURCE, ip_size(IP_V4));
}

static void write_ipv6_reply(uint8_t *ip, size_t udp_len)
{
    memcpy(ip, (const uint8_t[]){6 << 4, 0, 0, 0}, V6_LEN);
    store_u16(ip + V6_LEN, (uint16_t)udp_len);
    store_u16(ip + V6_PROTOCOL, NET_UDP << 8 | NET_REPLY_HOP_LIMIT);
    swap(ip + V6_SOURCE, ip_size(IP_V6));
}

size_t net_in_place_reply(const struct net_in_place *datagram, uint8_t *frame, size_t len,
                          uint64_t sum, bool offload)
{
    uint8_t *udp = datagram->data - NET_UDP_LEN;
    uint32_t udp_len = (uint32_t)(NET_UDP_LEN + len);
    uint32_t ports = (uint32_t)load_u16(udp) + load_u16(udp + 2);
    swap(frame, NET_MAC_LEN);
    if (datagram->client.family == IP_V4)
        write_ipv4_reply(udp - net_ip_len(IP_V4), udp_len, datagram->addresses_sum);
    else
        write_ipv6_reply(udp - net_ip_len(IP_V6), udp_len);
    swap(udp, sizeof(uint16_t));
    store_u16(udp + 4, (uint16_t)udp_len);

    uint64_t pseudo = datagram->addresses_sum + checksum_number(NET_UDP + udp_len);
    uint16_t checksum = (uint16_t)~checksum_fold(pseudo + checksum_number(ports + udp_len) + sum);
    checksum = checksum ? checksum : UINT16_MAX;
    store_sum(udp + NET_UDP_SUM_AT, offload ? checksum_fold(pseudo) : checksum);
    return (size_t)(datagram->data - frame) + len;
}
