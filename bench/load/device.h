/* Opens the single DPDK device of a benchmark program. Only the program's main thread calls. */
#pragma once

#include <rte_mempool.h>

#define BURST 64

struct device {
    uint16_t port;
    struct rte_mempool *pool;
};

/* Starts DPDK and its only device, or exits. Returns how many arguments DPDK consumed. */
int device_open(struct device *device, int argc, char **argv);
void device_close(const struct device *device);
