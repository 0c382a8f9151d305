/*
 * The kind of link that is one VLAN, or the untagged traffic, of a trunk port. This module turns
 * the ports' frames into messages and back, and follows each port's carrier. It runs on the
 * control thread.
 */
#pragma once

#include "link/links.h"

/* Called by links_init() and links_free(). */
void vlan_ports_init(struct links *links, struct timers *timers, msec_t now);
void vlan_ports_free(struct links *links);

/*
 * Records a port's state, where `carrier` comes from dataplane_port_carrier(). Every port starts as
 * down, and nothing is sent on a port that is down. When a port comes up, its links restart: the
 * switch has forgotten their multicast groups, their addresses must be claimed again (RFC 5227
 * 2.1), and their devices may have changed.
 */
void vlan_set_carrier(struct links *links, size_t port, uint32_t carrier, msec_t now);

/* Handles a frame that a worker classified as a link's traffic. The frame is known to parse. */
void vlan_receive(struct links *links, uint16_t port, const uint8_t *data, size_t len, msec_t now);
