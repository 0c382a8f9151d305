#include "mdns/cache/change_log.h"

#include <stdlib.h>

bool mdns_journal_init(struct mdns_journal *journal, uint32_t link_count)
{
    journal->serials = calloc(link_count, sizeof(*journal->serials));
    journal->marks = calloc(link_count, sizeof(*journal->marks));
    return journal->serials && journal->marks;
}

void mdns_journal_free(struct mdns_journal *journal)
{
    free(journal->serials);
    free(journal->marks);
}

void mdns_journal_enter(struct mdns_journal *journal, uint32_t link, uint64_t hash)
{
    uint32_t serial = atomic_load_explicit(&journal->serials[link], memory_order_relaxed);
    atomic_store_explicit(&journal->marks[link][serial % MDNS_JOURNAL_LEN], (uint16_t)hash,
                          memory_order_release);
    atomic_store_explicit(&journal->serials[link], serial + 1, memory_order_release);
}

void mdns_journal_outdate(struct mdns_journal *journal, uint32_t link)
{
    atomic_fetch_add(&journal->serials[link], MDNS_JOURNAL_LEN);
}

static bool has_bit(const struct mdns_name_filter *filter, uint8_t bit)
{
    return filter->words[bit / 64] >> bit % 64 & 1;
}

bool mdns_journal_spares(const struct mdns_journal *journal, uint32_t link,
                         const struct mdns_name_filter *names, uint32_t *serial)
{
    uint32_t end = mdns_journal_serial(journal, link);
    if (end - *serial >= MDNS_JOURNAL_LEN)
        return false;
    for (uint32_t at = *serial; at != end; at++) {
        uint16_t mark = atomic_load_explicit(&journal->marks[link][at % MDNS_JOURNAL_LEN],
                                             memory_order_acquire);
        if (has_bit(names, (uint8_t)mark) && has_bit(names, (uint8_t)(mark >> 8)))
            return false;
    }
    /* The writer may have come round meanwhile. */
    if (mdns_journal_serial(journal, link) - *serial >= MDNS_JOURNAL_LEN)
        return false;
    *serial = end;
    return true;
}
