/*
 * The state of the cluster, for the commands `network`, `status` and `stats`. For the main thread.
 */
#pragma once

#include "admin/invocation.h"

/* Returns an object with the domain, this node's name, the state of etcd, and the conflicts. */
json_t *cluster_status_summary(const struct cluster *cluster);

/* Adds the fields of the section "zeroconf" of `stats`. They are all 0 outside a cluster. */
void cluster_status_add_counters(json_t *to, const struct daemon_state *daemon);
