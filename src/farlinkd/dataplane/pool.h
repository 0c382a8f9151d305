/* Pools of packet buffers, shaped for the driver that fills them. */
#pragma once

#include <rte_mbuf.h>

#define POOL_CACHE 256 /* buffers that a worker keeps to itself */

/*
 * af_packet's fanout group makes the kernel reassemble IPv4, so one frame can be the largest mDNS
 * message. This has room for that, and for the ring's own header.
 */
#define POOL_PACKET_FRAME 9216

enum pool_kind { POOL_STANDARD, POOL_AF_XDP, POOL_AF_PACKET, POOL_VIRTUAL };

/* The most DPDK memory that a pool takes. */
size_t pool_memory(enum pool_kind kind, unsigned count);

/* NULL with rte_errno. A pool lasts as long as the process. */
struct rte_mempool *pool_new(enum pool_kind kind, unsigned count);
