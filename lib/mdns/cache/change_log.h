/*
 * Which names of a link have changed lately, so that a reader can tell whether something that it
 * made from the cache still holds. It costs a reader one load while nothing changes.
 *
 * A change is entered after it has become visible, and before the writer's call returns. A reader
 * takes the serial number before it looks at the cache.
 */
#pragma once

#include <stdatomic.h>

#include "base/util.h"

#define MDNS_JOURNAL_LEN 64 /* changes of one link */

struct mdns_journal {
    _Atomic uint32_t *serials; /* by link; close together, so that they stay in a reader's cache */
    _Atomic uint16_t (*marks)[MDNS_JOURNAL_LEN];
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
bool mdns_journal_init(struct mdns_journal *journal, uint32_t link_count);
void mdns_journal_free(struct mdns_journal *journal);

void mdns_journal_enter(struct mdns_journal *journal, uint32_t link, uint64_t hash);

/* As if every name of the link had changed. */
void mdns_journal_outdate(struct mdns_journal *journal, uint32_t link);

static inline uint32_t mdns_journal_serial(const struct mdns_journal *journal, uint32_t link)
{
    return atomic_load_explicit(&journal->serials[link], memory_order_acquire);
}

/* True if none of `names` has changed since `*serial`, which is then brought up to date. */
bool mdns_journal_spares(const struct mdns_journal *journal, uint32_t link,
                         const struct mdns_name_filter *names, uint32_t *serial);
