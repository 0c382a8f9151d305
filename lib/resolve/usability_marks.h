/*
 * Keeps the usability marks (proxy/usability.h) of long lists up to date as the cache changes.
 *
 * The module observes the cache and the ncache. At the end of each commit it scans the marked lists
 * of the links that changed, and looks up again only the members whose instance or host has
 * changed. It needs no index for that, since each entry of a list has a hash of both names.
 *
 * Only the control thread may call these functions. Any thread may read the counter.
 */
#pragma once

#include "mdns/querier/engine.h"

#define MARKED_LIST_MEMBERS   16 /* a list with more members than this gets marks */
#define MARKED_LISTS_PER_LINK 64 /* beyond this many, a link's shortest lists have no marks */

/*
 * The most members that one commit looks up. If more have changed, as when thousands share a host,
 * the rest lose their marks and get them back from a timer.
 */
#define MARKS_LOOKUPS_MAX 256

struct usability_marks;

/* The engine's cache must be empty. Returns NULL if there is no memory. */
struct usability_marks *usability_marks_new(struct mdns_engine *engine);

/* Call this before the engine is freed. Accepts NULL. */
void usability_marks_free(struct usability_marks *all);

/* How many members have been looked up in order to mark them. */
uint64_t usability_marks_lookups(const struct usability_marks *all);
