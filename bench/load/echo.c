/*
 * The DPDK echo, the benchmark's baseline: no server on the same port can do less work. It sends
 * each UDP frame back with its addresses and ports swapped, which leaves the checksums right.
 * The arguments are DPDK's, and must name one device.
 */

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_ethdev.h>
#include <rte_ip.h>
#include <rte_udp.h>

#include "device.h"

static volatile sig_atomic_t stopping;

static void stop(int number)
{
    (void)number;
    stopping = 1;
}

/* Exchanges two neighbouring fields of the same size. */
static inline void swap_pair(void *pair, size_t size)
{
    uint8_t first[sizeof(struct in6_addr)];
    uint8_t *bytes = pair;
    memcpy(first, bytes, size);
    memcpy(bytes, bytes + size, size);
    memcpy(bytes + size, first, size);
}

/*
 * Rewrites the frame into its echo. Returns false unless the frame is untagged UDP with no IP
 * options or extension headers.
 */
static bool echo(struct rte_mbuf *frame)
{
    struct rte_ether_hdr *ether = rte_pktmbuf_mtod(frame, struct rte_ether_hdr *);
    uint8_t *ip = (uint8_t *)(ether + 1);
    bool is_ipv4 = ether->ether_type == RTE_BE16(RTE_ETHER_TYPE_IPV4);
    size_t ip_len = is_ipv4 ? sizeof(struct rte_ipv4_hdr) : sizeof(struct rte_ipv6_hdr);
    if (frame->data_len < sizeof(*ether) + ip_len + sizeof(struct rte_udp_hdr))
        return false;

    if (is_ipv4 && ip[0] == RTE_IPV4_VHL_DEF &&
        ip[offsetof(struct rte_ipv4_hdr, next_proto_id)] == IPPROTO_UDP)
        swap_pair(ip + offsetof(struct rte_ipv4_hdr, src_addr), sizeof(struct in_addr));
    else if (ether->ether_type == RTE_BE16(RTE_ETHER_TYPE_IPV6) &&
             ip[offsetof(struct rte_ipv6_hdr, proto)] == IPPROTO_UDP)
        swap_pair(ip + offsetof(struct rte_ipv6_hdr, src_addr), sizeof(struct in6_addr));
    else
        return false;
    swap_pair(ether, RTE_ETHER_ADDR_LEN);
    swap_pair(ip + ip_len, sizeof(rte_be16_t));
    return true;
}

static void serve_burst(uint16_t port)
{
    struct rte_mbuf *frames[BURST];
    uint16_t received = rte_eth_rx_burst(port, 0, frames, BURST);
    uint16_t kept = 0;
    for (uint16_t i = 0; i < received; i++) {
        if (echo(frames[i]))
            frames[kept++] = frames[i];
        else
            rte_pktmbuf_free(frames[i]);
    }
    if (kept == 0)
        return;
    uint16_t sent = rte_eth_tx_burst(port, 0, frames, kept);
    rte_pktmbuf_free_bulk(frames + sent, (unsigned)(kept - sent));
}

int main(int argc, char **argv)
{
    signal(SIGINT, stop);
    signal(SIGTERM, stop);
    struct device device;
    device_open(&device, argc, argv);
    puts("ready");
    fflush(stdout);
    while (!stopping)
        serve_burst(device.port);
    device_close(&device);
    return EXIT_SUCCESS;
}
