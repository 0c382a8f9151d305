/*
 * Which names of a link have changed lately, so that a reader can tell whether something that it
 * made from the cache still holds. It costs a reader one load while nothing changes.
 *
 * A change is entered after it has become visible, and before the writer's call returns. A reader
 * takes the serial number before it looks at the cache.
 */
#pragma once

#include <stdatomic.h>

#include "link/table.h"

#define MDNS_CHANGE_LOG_LEN 64 /* changes of one link */

struct mdns_change_log {
    struct link_table serials; /* a table of their own, so that they stay in a reader's CPU cache */
    struct link_table hash_rings;
};

/* A Bloom filter of names, by their mdns_name_hash(). Zeroed memory is empty. */
struct mdns_name_filter {
    uint64_t words[4];
};

static inline void mdns_filter_add(struct mdns_name_filter *filter, uint64_t hash)
{
    for (int byte = 0; byte < 2; byte++, hash >>= 8)
        filter->words[(uint8_t)hash / 64] |= UINT64_C(1) << hash % 64;
}

/* False without memory. */
bool mdns_change_log_init(struct mdns_change_log *change_log, struct link_tables *tables);
void mdns_change_log_free(struct mdns_change_log *change_log);

void mdns_change_log_append(struct mdns_change_log *change_log, uint32_t link, uint64_t hash);

/* As if every name of the link had changed. */
void mdns_change_log_invalidate(struct mdns_change_log *change_log, uint32_t link);

static inline uint32_t mdns_change_log_serial(const struct mdns_change_log *change_log,
                                              uint32_t link)
{
    return atomic_load_explicit(LINK_ITEM(&change_log->serials, _Atomic uint32_t, link),
                                memory_order_acquire);
}

/* True if none of `names` has changed since `*serial`, which is then brought up to date. */
bool mdns_change_log_unchanged_since(const struct mdns_change_log *change_log, uint32_t link,
                                     const struct mdns_name_filter *names, uint32_t *serial);
