/*
 * One DPDK port, with a queue pair and a buffer pool for each worker. Every kind of device takes
 * the same steps; a kernel interface is prepared before them and restored after.
 */
#pragma once

#include "dataplane/dataplane.h"
#include "dataplane/pool.h"
#include "os/interface.h"
#include "os/netlink.h"

#define PORT_DESCRIPTORS     2048
#define PORT_RING_FRAMES_MIN 64

/* Zeroed memory is a closed port. */
struct port {
    const struct config_port *config;
    struct port_info info;
    unsigned queues;
    unsigned buffers; /* in each pool */

    uint16_t id;
    bool probed;
    bool started;
    bool accepts_tags;
    struct rte_mempool *pools[CONFIG_WORKERS_MAX];

    /* By queue, if the driver is built on sockets: a worker can sleep until one is readable. */
    int sockets[CONFIG_WORKERS_MAX];
    unsigned socket_count;

    struct interface interface;
    struct netlink nft_filter;
};

/*
 * What comes before DPDK starts: finds the device and checks the privileges. `held` is how many
 * buffers of a queue may be away from the device at once. It and port_start() log a failure.
 */
bool port_prepare(struct port *port, const struct config_port *config, unsigned queues,
                  unsigned held);

/* `ring_frames` sizes af_packet's rings: PORT_DESCRIPTORS, halved at most to the least. */
bool port_start(struct port *port, unsigned ring_frames);

/* For a port that has come to have a tagged link. */
bool port_accept_tags(struct port *port);

/* The DPDK memory that port_start() will take. */
size_t port_memory(const struct port *port);

/* What the kernel will count against RLIMIT_MEMLOCK for the port's sockets. */
size_t port_locked_memory(const struct port *port, unsigned ring_frames);

uint32_t port_carrier(struct port *port);
struct port_stats port_read_stats(const struct port *port);
void port_close(struct port *port);
