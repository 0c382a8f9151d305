/* Who a frame is for. It depends only on the frame and the configuration. */
#pragma once

#include "config/config.h"

enum verdict {
    /* These two may both apply, where the service's VLAN is also a link. */
    FOR_CONTROL = 1,
    FOR_KERNEL = 2,
    FOR_WORKER = 4,
    NOT_FOR_US = 8,
    FROM_UNKNOWN_VLAN = 16,
    FROM_OURSELVES = 32,
    FROM_BAD_SOURCE = 64,
};

/* `frame` has parsed, as IP, ARP or something foreign. */
unsigned classify(const struct config_port *port, const struct net_mac *mac,
                  const struct net_frame *frame);
