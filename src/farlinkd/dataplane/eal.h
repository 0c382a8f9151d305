/*
 * Starts DPDK's Environment Abstraction Layer (EAL) with the flags that the configuration implies.
 * The main thread calls this once.
 */
#pragma once

#include "config/config.h"

/*
 * `memory` is the size of all buffer pools, in bytes. Sets `*hugepages` to whether DPDK uses
 * hugepages. On failure, logs the reason and returns false.
 */
bool eal_start(const struct config *config, size_t memory, bool *hugepages);
