/* Starts DPDK's Environment Abstraction Layer with the flags that the configuration implies. */
#pragma once

#include "config/config.h"

/* `memory` is what the buffer pools will take, in bytes. Logs a failure. */
bool eal_start(const struct config *config, size_t memory, bool *hugepages);
