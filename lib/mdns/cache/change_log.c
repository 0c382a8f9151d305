#include "mdns/cache/change_log.h"

#include <stdlib.h>

bool mdns_change_log_init(struct mdns_change_log *change_log, uint32_t link_count)
{
    change_log->serials = calloc(link_count, sizeof(*change_log->serials));
    change_log->marks = calloc(link_count, sizeof(*change_log->marks));
    return change_log->serials && change_log->marks;
}

void mdns_change_log_free(struct mdns_change_log *change_log)
{
    free(change_log->serials);
    free(change_log->marks);
}

void mdns_change_log_append(struct mdns_change_log *change_log, uint32_t link, uint64_t hash)
{
    uint32_t serial = atomic_load_explicit(&change_log->serials[link], memory_order_relaxed);
    atomic_store_explicit(&change_log->marks[link][serial % MDNS_CHANGE_LOG_LEN], (uint16_t)hash,
                          memory_order_release);
    atomic_store_explicit(&change_log->serials[link], serial + 1, memory_order_release);
}

void mdns_change_log_invalidate(struct mdns_change_log *change_log, uint32_t link)
{
    atomic_fetch_add(&change_log->serials[link], MDNS_CHANGE_LOG_LEN);
}

static bool has_bit(const struct mdns_name_filter *filter, uint8_t bit)
{
    return filter->words[bit / 64] >> bit % 64 & 1;
}

bool mdns_change_log_unchanged_since(const struct mdns_change_log *change_log, uint32_t link,
                                     const struct mdns_name_filter *names, uint32_t *serial)
{
    uint32_t end = mdns_change_log_serial(change_log, link);
    if (end - *serial >= MDNS_CHANGE_LOG_LEN)
        return false;
    for (uint32_t at = *serial; at != end; at++) {
        uint16_t mark = atomic_load_explicit(&change_log->marks[link][at % MDNS_CHANGE_LOG_LEN],
                                             memory_order_acquire);
        if (has_bit(names, (uint8_t)mark) && has_bit(names, (uint8_t)(mark >> 8)))
            return false;
    }
    /* The writer may have come round meanwhile. */
    if (mdns_change_log_serial(change_log, link) - *serial >= MDNS_CHANGE_LOG_LEN)
        return false;
    *serial = end;
    return true;
}
