/*
 * Domain enumeration by multicast (RFC 8766 5.2.2): publishes each link's browse lists on that
 * link, as the PTR records of b, db and lb._dns-sd._udp.local. Only the control thread may call it.
 */
#pragma once

#include "config/config.h"
#include "mdns/responder/publisher.h"

/*
 * Replaces the publisher's records with the browse lists of `config`. Returns false if the
 * responder rejected a record, in which case the lists are incomplete.
 */
bool enumeration_publish(struct mdns_publisher *publisher, const struct config *config, msec_t now);
