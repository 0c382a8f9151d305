/* What the other commands tell of the network of proxies. */
#pragma once

#include "admin/invocation.h"

json_t *cluster_status_summary(const struct cluster *cluster);

/* All zero with no network. */
void cluster_status_add_counters(json_t *to, const struct daemon_view *daemon);
