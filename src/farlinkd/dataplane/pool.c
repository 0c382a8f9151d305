#include "dataplane/pool.h"

#include <unistd.h>

#include <rte_mbuf_pool_ops.h>
#include <rte_memzone.h>

#include "base/util.h"

#define HEADER_SIZE RTE_MEMPOOL_ALIGN /* what a pool puts before each object */

/*
 * Returns the bytes from the start of one buffer to the start of the next.
 *
 * af_xdp gives its pool to the kernel as one array with no gaps, and a device cannot use a buffer
 * that crosses a page boundary. Only objects of exactly one page meet both conditions. Standard
 * buffers also take a page each when pages are small. No device reads virtual buffers, so they are
 * an odd number of cache lines apart, which spreads a burst over the CPU's cache sets.
 */
static size_t stride_of(enum pool_kind kind)
{
    if (kind == POOL_AF_PACKET)
        return HEADER_SIZE + sizeof(struct rte_mbuf) + RTE_PKTMBUF_HEADROOM + POOL_PACKET_FRAME;
    if (kind == POOL_VIRTUAL)
        return (HEADER_SIZE + sizeof(struct rte_mbuf) + RTE_MBUF_DEFAULT_BUF_SIZE) | CACHE_LINE;
    return (size_t)getpagesize();
}

size_t pool_memory(enum pool_kind kind, unsigned count)
{
    return (count + POOL_CACHE) * stride_of(kind) +
           sizeof(struct rte_mempool_cache) * RTE_MAX_LCORE;
}

struct rte_mempool *pool_new(enum pool_kind kind, unsigned count)
{
    static unsigned serial;
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof(name), "buffers%u", serial++);
    if (kind == POOL_STANDARD)
        return rte_pktmbuf_pool_create(name, count, POOL_CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE,
                                       SOCKET_ID_ANY);

    size_t stride = stride_of(kind);
    const struct rte_memzone *zone = rte_memzone_reserve_aligned(
        name, count * stride, SOCKET_ID_ANY, 0, (unsigned)getpagesize());
    if (!zone)
        return NULL;
    struct rte_mempool *pool =
        rte_mempool_create_empty(name, count, (unsigned)(stride - HEADER_SIZE), POOL_CACHE,
                                 sizeof(struct rte_pktmbuf_pool_private), SOCKET_ID_ANY,
                                 RTE_MEMPOOL_F_NO_SPREAD | RTE_MEMPOOL_F_NO_IOVA_CONTIG);
    if (!pool || rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL) != 0)
        return NULL;
    rte_pktmbuf_pool_init(pool, NULL);
    if (rte_mempool_populate_iova(pool, zone->addr, RTE_BAD_IOVA, zone->len, NULL, NULL) !=
        (int)count)
        return NULL;
    rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
    return pool;
}
