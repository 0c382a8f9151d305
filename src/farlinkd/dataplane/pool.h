/*
 * Creates pools of packet buffers (mbufs), each with the memory layout that its port's driver
 * needs. Only the main thread creates pools. Any thread may allocate from one.
 */
#pragma once

#include <rte_mbuf.h>

#define POOL_CACHE 256 /* buffers in each worker's mempool cache */

/*
 * The size of a frame with af_packet. The driver's fanout group makes the kernel reassemble IPv4,
 * so one frame can carry the largest mDNS message. This size holds such a frame and the header that
 * the packet ring puts before it.
 */
#define POOL_PACKET_FRAME 9216

/* POOL_VIRTUAL is for a driver that only copies to and from the buffers, such as memif. */
enum pool_kind { POOL_STANDARD, POOL_AF_XDP, POOL_AF_PACKET, POOL_VIRTUAL };

/* Returns the most DPDK memory, in bytes, that a pool of `count` buffers takes. */
size_t pool_memory(enum pool_kind kind, unsigned count);

/* Creates a pool of `count` buffers, which is never freed. Returns NULL with rte_errno set. */
struct rte_mempool *pool_new(enum pool_kind kind, unsigned count);
