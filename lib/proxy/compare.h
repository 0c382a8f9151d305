/*
 * Compares two configurations, so that a reload invalidates the cached replies of only those links
 * whose answers may change. A link has the same id in both. Any thread may call this.
 */
#pragma once

#include "proxy/proxy.h"

/*
 * Sets `changed[link]` for each link whose answers may differ, and leaves the other elements.
 * `link_count` is the number of link ids in `old`. `changed` has an element for each id in `new`,
 * which may have more.
 */
void proxy_find_changed_links(const struct proxy *old, const struct proxy *new, uint32_t link_count,
                              bool *changed);
