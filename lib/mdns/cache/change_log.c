#include "mdns/cache/change_log.h"

static _Atomic uint32_t *serial_of(const struct mdns_change_log *change_log, uint32_t link)
{
    return LINK_ITEM(&change_log->serials, _Atomic uint32_t, link);
}

/* A link's last changes, in a ring. Each is the low 16 bits of the name's hash. */
struct hash_ring {
    _Atomic uint16_t ring[MDNS_CHANGE_LOG_LEN];
};

static _Atomic uint16_t *slot_of(const struct mdns_change_log *change_log, uint32_t link,
                                 uint32_t serial)
{
    return &LINK_ITEM(&change_log->hash_rings, struct hash_ring, link)
                ->ring[serial % MDNS_CHANGE_LOG_LEN];
}

bool mdns_change_log_init(struct mdns_change_log *change_log, struct link_tables *tables)
{
    return link_table_open(&change_log->serials, tables, sizeof(_Atomic uint32_t), NULL, NULL) &&
           link_table_open(&change_log->hash_rings, tables, sizeof(struct hash_ring), NULL, NULL);
}

void mdns_change_log_free(struct mdns_change_log *change_log)
{
    link_table_close(&change_log->serials);
    link_table_close(&change_log->hash_rings);
}

void mdns_change_log_append(struct mdns_change_log *change_log, uint32_t link, uint64_t hash)
{
    uint32_t serial = atomic_load_explicit(serial_of(change_log, link), memory_order_relaxed);
    atomic_store_explicit(slot_of(change_log, link, serial), (uint16_t)hash, memory_order_release);
    atomic_store_explicit(serial_of(change_log, link), serial + 1, memory_order_release);
}

void mdns_change_log_invalidate(struct mdns_change_log *change_log, uint32_t link)
{
    atomic_fetch_add(serial_of(change_log, link), MDNS_CHANGE_LOG_LEN);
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
        uint16_t short_hash =
            atomic_load_explicit(slot_of(change_log, link, at), memory_order_acquire);
        if (has_bit(names, (uint8_t)short_hash) && has_bit(names, (uint8_t)(short_hash >> 8)))
            return false;
    }
    /* The writing thread may have overwritten the entries while they were being read. */
    if (mdns_change_log_serial(change_log, link) - *serial >= MDNS_CHANGE_LOG_LEN)
        return false;
    *serial = end;
    return true;
}
