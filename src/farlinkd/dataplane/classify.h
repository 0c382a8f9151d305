/*
 * Decides which thread handles a received frame, or why the frame is dropped. The result depends
 * only on the frame and the configuration, so any thread may call.
 */
#pragma once

#include "config/config.h"

enum verdict {
    /*
     * FOR_CONTROL and FOR_KERNEL can be set together, when the service addresses are on a VLAN that
     * is also a link. Every other verdict stands alone.
     */
    FOR_CONTROL = 1, /* a link's mDNS, ARP, IGMP or ICMPv6, for the control thread */
    FOR_KERNEL = 2,  /* for the stream thread, which writes the frame to the TAP device */
    FOR_WORKER = 4,  /* UDP to port 53 of a service address */
    NOT_FOR_US = 8,
    FROM_UNKNOWN_VLAN = 16, /* the VLAN has neither a link nor the service addresses */
    FROM_OURSELVES = 32,    /* the source is the port's own MAC address */
    FROM_BAD_SOURCE = 64,   /* no reply could be sent to the source */
};

/*
 * Returns the frame's `enum verdict` bits. `mac` is the port's own address. `frame` comes from
 * net_parse(), with any result but NET_MALFORMED.
 */
unsigned classify(const struct config_port *port, const struct net_mac *mac,
                  const struct net_frame *frame);
