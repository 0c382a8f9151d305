/* What the other commands tell of the network of proxies. */
#pragma once

#include "admin/invocation.h"

json_t *nodes_summary(const struct cluster *cluster);

/* All zero with no network. */
void nodes_add_counters(json_t *to, const struct daemon_view *running);
