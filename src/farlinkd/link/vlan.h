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
 * Takes what dataplane_port_carrier() said. Nothing is sent on a port that is down, as all are at
 * first. A port that has come up starts its links afresh: a switch has forgotten their memberships,
 * their addresses must be claimed again (RFC 5227 2.1), and their devices may have changed.
 */
void vlan_set_carrier(struct links *links, size_t port, uint32_t carrier, msec_t now);

/* Takes a frame that a worker found to be for a link. */
void vlan_receive(struct links *links, uint16_t port, const uint8_t *data, size_t len, msec_t now);
