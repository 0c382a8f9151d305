/* Which links' answers a new configuration may change. A link has the same number in both. */
#pragma once

#include "proxy/proxy.h"

/* Sets `touched` for each such link, and leaves the rest as they are. */
void proxy_find_changed_links(const struct proxy *old, const struct proxy *new, uint32_t link_count,
                              bool *touched);
