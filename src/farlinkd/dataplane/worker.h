/*
 * A worker: polls its queue on every port, answers in place, and trades frames with the peers.
 *
 * While it answers it takes no lock, allocates nothing and makes no system call of its own. It is
 * an RCU reader, quiescent after each round of bursts and offline while it sleeps.
 */
#pragma once

#include "dataplane/fair_ring.h"
#include "dataplane/port.h"
#include "net/in_place.h"
#include "os/thread.h"
#include "proxy/reply_cache.h"

#define WORKER_BURST 64

/* Places in the rings. */
#define WORKER_MISSES        4096
#define WORKER_LINK_FRAMES   2048
#define WORKER_KERNEL_FRAMES 1024
#define WORKER_OUTGOING      512 /* for each peer */

_Static_assert(WORKER_MISSES <= FAIR_RING_SLOTS_MAX, "the largest ring is that of the misses");

/* Buffers of one pool that can be in the rings, or in the hands of the three threads. */
#define WORKER_BUFFERS_HELD                                                          \
    (WORKER_LINK_FRAMES + WORKER_KERNEL_FRAMES + DATAPLANE_PEERS * WORKER_OUTGOING + \
     4 * WORKER_BURST)

struct frame_item {
    uint32_t port;
    struct rte_mbuf *frame;
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): it keeps the threads' fields apart. */
struct worker {
    /* Set before the start. */
    uint16_t index; /* also its queue on every port */
    bool busy;
    const struct port *ports;
    size_t port_count;
    const struct config *_Atomic const *published; /* under RCU */
    struct doorbell *slow_path_bells[DATAPLANE_PEERS];
    struct thread thread;
    struct rte_ring *outgoing[DATAPLANE_PEERS]; /* of frame_item */

    struct doorbell bell;
    struct fair_ring misses;
    struct fair_ring frames[DATAPLANE_PEERS];
    atomic_bool (*unknown_vlans)[NET_VLAN_IDS]; /* by port and VLAN */

    /* The worker's own. */
    _Alignas(CACHE_LINE) struct worker_stats stats;
    const struct config *config; /* as published at the start of this round */
    struct proxy_context context;
    bool must_wake[DATAPLANE_PEERS];
    struct reply_cache reply_cache;
};

/* The thread's function. */
void *worker_run(void *argument);

/* Deals with a frame from a port. True if it has become a reply; if not, it is no longer ours. */
bool worker_receive(struct worker *worker, uint16_t port, struct rte_mbuf *frame, msec_t now);

/* The same for a burst. Moves the replies to the front, and returns their number. */
uint16_t worker_receive_burst(struct worker *worker, uint16_t port, struct rte_mbuf **frames,
                              uint16_t count, msec_t now);

/* The longest reply that can start `at` bytes into the frame. */
static inline size_t worker_reply_cap(const struct rte_mbuf *frame, const struct port_info *port,
                                      enum ip_family family, size_t at)
{
    return MIN(net_udp_room(family, port->mtu), (size_t)frame->buf_len - frame->data_off - at);
}

static inline void worker_mark_reply(struct rte_mbuf *frame, size_t len, uint16_t vlan,
                                     enum ip_family family, bool offload)
{
    frame->pkt_len = frame->data_len = (uint16_t)len;
    frame->ol_flags = 0;
    if (offload) {
        frame->ol_flags =
            RTE_MBUF_F_TX_UDP_CKSUM | (family == IP_V4 ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6);
        frame->tx_offload =
            rte_mbuf_tx_offload(net_link_len(vlan), net_ip_len(family), NET_UDP_LEN, 0, 0, 0, 0);
    }
}
