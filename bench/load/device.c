#include "device.h"

#include <stdlib.h>

#include <rte_eal.h>
#include <rte_ethdev.h>

#include "dataplane/pool.h"

#define DESCRIPTORS 1024
#define BUFFERS     8192

static bool start(struct device *opened)
{
    uint16_t port = opened->port;
    struct rte_eth_dev_info device;
    if (rte_eth_dev_info_get(port, &device) != 0)
        return false;
    bool is_xdp = strcmp(device.driver_name, "net_af_xdp") == 0;
    struct rte_mempool *pool = pool_new(is_xdp ? POOL_AF_XDP : POOL_VIRTUAL, BUFFERS);
    opened->pool = pool;
    unsigned node = (unsigned)SOCKET_ID_ANY;
    return pool && rte_eth_dev_configure(port, 1, 1, &(struct rte_eth_conf){0}) == 0 &&
           rte_eth_rx_queue_setup(port, 0, DESCRIPTORS, node, NULL, pool) == 0 &&
           rte_eth_tx_queue_setup(port, 0, DESCRIPTORS, node, NULL) == 0 &&
           rte_eth_dev_start(port) == 0;
}

int device_open(struct device *device, int argc, char **argv)
{
    int taken = rte_eal_init(argc, argv);
    if (taken < 0 || rte_eth_dev_count_avail() != 1)
        rte_exit(EXIT_FAILURE, "give DPDK's arguments, with exactly one device\n");
    device->port = rte_eth_find_next(0);
    if (!start(device))
        rte_exit(EXIT_FAILURE, "cannot start the device\n");
    return taken;
}

void device_close(const struct device *device)
{
    rte_eth_dev_stop(device->port);
    rte_eth_dev_close(device->port);
}
