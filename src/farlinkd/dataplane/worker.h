/*
 * A worker thread. It polls its queue on every port, writes each reply over the query in the same
 * buffer, and exchanges frames with the slow paths (see dataplane.h). This header is private to the
 * dataplane, and its functions run only on the worker's thread.
 *
 * While answering, a worker takes no lock, allocates nothing and makes no system call outside the
 * driver. It is an RCU reader, quiescent after each round of bursts and offline while it sleeps.
 */
#pragma once

#include "dataplane/costly.h"
#include "dataplane/fair_ring.h"
#include "dataplane/port.h"
#include "dataplane/transmit.h"
#include "net/in_place.h"
#include "os/thread.h"
#include "proxy/reply_cache.h"

#define WORKER_BURST 64

/* The sizes of a worker's rings, in slots. */
#define WORKER_MISSES        4096
#define WORKER_LINK_FRAMES   2048
#define WORKER_KERNEL_FRAMES 1024
#define WORKER_COSTLY        1024
#define WORKER_BUILT         64
#define WORKER_OUTGOING      512 /* from each slow path */

_Static_assert(WORKER_MISSES <= FAIR_RING_SLOTS_MAX, "the largest ring is that of the misses");

/* The most buffers of one pool that the rings, the worker and the slow paths can hold at once. */
#define WORKER_BUFFERS_HELD                                                               \
    (WORKER_LINK_FRAMES + WORKER_KERNEL_FRAMES + DATAPLANE_SLOW_PATHS * WORKER_OUTGOING + \
     4 * WORKER_BURST)

/* An item in a ring of frames. The item owns one reference to the mbuf. */
struct frame_item {
    uint32_t port;
    struct rte_mbuf *frame;
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): it keeps the threads' fields apart. */
struct worker {
    /* Set before the thread starts. */
    uint16_t index; /* also its queue on every port */
    bool busy;      /* poll without ever sleeping */
    const struct port *ports;
    size_t port_count;
    const struct config *_Atomic const *published; /* the current configuration, under RCU */
    struct doorbell *slow_path_bells[DATAPLANE_SLOW_PATHS];
    struct doorbell *builder_bell;
    struct rte_ring *built; /* of struct built, from the builder */
    struct thread thread;
    struct rte_ring *outgoing[DATAPLANE_SLOW_PATHS]; /* frame_items for the worker to send */

    /* Shared with other threads. */
    struct doorbell bell;
    struct fair_ring misses;                       /* dataplane_miss items for the control thread */
    struct fair_ring frames[DATAPLANE_SLOW_PATHS]; /* frame_items for each slow path */
    struct fair_ring costly;                       /* dataplane_miss items for the builder */
    atomic_bool refused[QUOTA_BUCKETS];            /* by client; see costly_refuse() */
    atomic_bool (*unknown_vlans)[NET_VLAN_IDS];    /* by port and VLAN: a frame came for no link */

    _Alignas(CACHE_LINE) struct transmit_backlog backlog; /* the control thread's */

    /* Only the worker writes the remaining fields. */
    _Alignas(CACHE_LINE) struct worker_stats stats;
    const struct config *config; /* as published at the start of this round */
    struct proxy_context context;
    bool must_wake[DATAPLANE_SLOW_PATHS]; /* this round has work for the slow path */
    bool must_wake_builder;
    struct transmit_queue transmit_queues[CONFIG_PORTS_MAX];
    struct reply_cache reply_cache;
};

/* For the dataplane's other files, on any thread. */
struct worker *dataplane_worker(const struct dataplane *dataplane, size_t index);

/* The thread's main function. `argument` is the struct worker. */
void *worker_run(void *argument);

/*
 * Handles one received frame. Returns true if the frame now holds a reply, which the caller must
 * send. Otherwise the frame has been passed on or dropped, and the caller must not use it.
 */
bool worker_receive(struct worker *worker, uint16_t port, struct rte_mbuf *frame, msec_t now);

/*
 * Handles a burst of received frames, with the same result as worker_receive() on each. Moves the
 * replies to the front of `frames`, and returns their number.
 */
uint16_t worker_receive_burst(struct worker *worker, uint16_t port, struct rte_mbuf **frames,
                              uint16_t count, msec_t now);

/* Queues a costly query for the builder. Returns false if the client is over its share. */
bool worker_pass_costly(struct worker *worker, const struct dataplane_miss *miss);

/* Wakes the builder if it has new work, and sends some of its replies. Returns their number. */
unsigned worker_serve_builder(struct worker *worker);

/* Returns the longest DNS reply that fits both the MTU and the buffer from offset `at` on. */
static inline size_t worker_reply_cap(const struct rte_mbuf *frame, const struct port_info *port,
                                      enum ip_family family, size_t at)
{
    return MIN(net_udp_room(family, port->mtu), (size_t)frame->buf_len - frame->data_off - at);
}

/* Sets the mbuf's length and, with `offload`, asks the device to compute the UDP checksum. */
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
