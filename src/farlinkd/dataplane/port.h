/*
 * One DPDK port, with a queue pair and a buffer pool for each worker. Every kind of device is
 * started in the same way. A kernel interface (af_xdp or af_packet) is also prepared beforehand,
 * and restored when the port closes.
 *
 * Only the main thread calls these functions. Other threads read the fields that port_start() set.
 */
#pragma once

#include "dataplane/dataplane.h"
#include "dataplane/pool.h"
#include "os/interface.h"
#include "os/netlink.h"

#define PORT_DESCRIPTORS     2048 /* in each receive queue and each transmit queue */
#define PORT_RING_FRAMES_MIN 64   /* in the shortest af_packet ring */

/* Zeroed memory is a closed port. */
struct port {
    const struct config_port *config;
    struct port_info info;
    unsigned queues;
    unsigned buffers; /* in each pool */

    uint16_t id; /* DPDK's port id */
    bool probed;
    bool started;
    bool accepts_tags; /* port_accept_tags() has succeeded */
    struct rte_mempool *pools[CONFIG_WORKERS_MAX];

    /* The driver's sockets by queue, if it has any. An idle worker sleeps in ppoll() on them. */
    int sockets[CONFIG_WORKERS_MAX];
    unsigned socket_count;

    struct interface interface; /* only for a kernel interface */
    struct netlink nft_filter;  /* keeps the kernel from also answering on af_packet */
};

/*
 * The steps before DPDK starts: finds the device, checks the privileges and prepares a kernel
 * interface. `held` is the most buffers of one queue that rings and threads can hold at once. On
 * failure, logs the reason and returns false.
 */
bool port_prepare(struct port *port, const struct config_port *config, unsigned queues,
                  unsigned held);

/*
 * Probes, configures and starts the device, after DPDK has started. `ring_frames` sizes af_packet's
 * rings, and is a power of two from PORT_RING_FRAMES_MIN to PORT_DESCRIPTORS. On failure, logs the
 * reason and returns false.
 */
bool port_start(struct port *port, unsigned ring_frames);

/* Makes the port receive tagged frames, for a reload that adds its first tagged link. */
bool port_accept_tags(struct port *port);

/* Returns the bytes of DPDK memory that port_start() will take. */
size_t port_memory(const struct port *port);

/* Returns the bytes that the kernel will count against RLIMIT_MEMLOCK for the port's sockets. */
size_t port_locked_memory(const struct port *port, unsigned ring_frames);

/* Returns what dataplane_port_carrier() describes, and clears errors on the port's sockets. */
uint32_t port_carrier(struct port *port);
struct port_stats port_read_stats(const struct port *port);
void port_close(struct port *port);
