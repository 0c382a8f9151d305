/*
 * The change log lists the names that have changed recently on each link. A reader uses it to tell
 * whether something that it built from the cache, such as a cached reply, is still valid. While
 * nothing changes, that check costs one load.
 *
 * One more log has the changes of all links together, for what was built from several links. Its
 * link id is MDNS_ALL_LINKS.
 *
 * The thread that writes the cache appends a change after the change has become visible, and before
 * the call that made it returns. Any thread may read the log. A reader must take the serial number
 * before it looks at the cache.
 */
#pragma once

#include <stdatomic.h>

#include "link/table.h"

#define MDNS_CHANGE_LOG_LEN     64   /* changes that are kept for each link */
#define MDNS_CHANGE_LOG_ALL_LEN 1024 /* and for all links together */
#define MDNS_ALL_LINKS          LINK_NONE

struct mdns_change_log {
    struct link_table serials; /* apart from the rings, so that they stay in a reader's CPU cache */
    struct link_table hash_rings;
    _Atomic uint16_t all_hashes[MDNS_CHANGE_LOG_ALL_LEN];
    _Atomic uint32_t all_serial;
};

/* A Bloom filter of names, by their mdns_text_hash(). Zeroed memory is empty. */
struct mdns_name_filter {
    uint64_t words[4];
};

static inline void mdns_filter_add(struct mdns_name_filter *filter, uint64_t hash)
{
    for (int byte = 0; byte < 2; byte++, hash >>= 8)
        filter->words[(uint8_t)hash / 64] |= UINT64_C(1) << hash % 64;
}

/* Returns false if there is no memory. */
bool mdns_change_log_init(struct mdns_change_log *change_log, struct link_tables *tables);
void mdns_change_log_free(struct mdns_change_log *change_log);

/* Logs a change to the name that has this mdns_text_hash(). */
void mdns_change_log_append(struct mdns_change_log *change_log, uint32_t link, uint64_t hash);

/* Makes every name of the link count as changed. `link` may be MDNS_ALL_LINKS. */
void mdns_change_log_invalidate(struct mdns_change_log *change_log, uint32_t link);

/* Returns the serial number of a log, which grows with each change and may wrap around. */
static inline uint32_t mdns_change_log_serial(const struct mdns_change_log *change_log,
                                              uint32_t link)
{
    return atomic_load_explicit(link == MDNS_ALL_LINKS
                                    ? &change_log->all_serial
                                    : LINK_ITEM(&change_log->serials, _Atomic uint32_t, link),
                                memory_order_acquire);
}

/*
 * Returns true if none of `names` has changed since `*serial`, and then brings `*serial` up to
 * date. Returns false if one may have changed, or if the log does not reach back that far.
 */
bool mdns_change_log_unchanged_since(const struct mdns_change_log *change_log, uint32_t link,
                                     const struct mdns_name_filter *names, uint32_t *serial);
