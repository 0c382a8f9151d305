/*
 * Keeps the usability marks (proxy/usability.h) of big lists up to date as the cache changes.
 *
 * The module observes the cache and the ncache. At the end of each commit it scans the big lists of
 * the links that changed, and looks up again only the members whose instance or host has changed.
 * It needs no index for that, since each entry of a list has a hash of both names.
 *
 * Only the control thread may call these functions. Any thread may read the counter.
 */
#pragma once

#include "mdns/querier/engine.h"

#define BIG_LIST_MEMBERS   16 /* a list with more members than this gets marks */
#define BIG_LISTS_PER_LINK 64 /* beyond this many, a link's smallest lists have no marks */

/*
 * The most members that one commit looks up. If more have changed, as when thousands share a host,
 * the rest lose their marks and get them back from a timer.
 */
#define BIG_LISTS_LOOKUPS_MAX 256

struct big_lists;

/* The engine's cache must be empty. Returns NULL if there is no memory. */
struct big_lists *big_lists_new(struct mdns_engine *engine);

/* Call this before the engine is freed. Accepts NULL. */
void big_lists_free(struct big_lists *lists);

/* How many members have been looked up in order to mark them. */
uint64_t big_lists_lookups(const struct big_lists *lists);
