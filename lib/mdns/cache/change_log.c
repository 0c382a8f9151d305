#include "mdns/cache/change_log.h"

/* A link's last changes, in a ring. Each is the low 16 bits of the name's hash. */
struct hash_ring {
    _Atomic uint16_t hashes[MDNS_CHANGE_LOG_LEN];
};

static _Atomic uint32_t *serial_of(const struct mdns_change_log *change_log, uint32_t link)
{
    return LINK_ITEM(&change_log->serials, _Atomic uint32_t, link);
}

static _Atomic uint16_t *hashes_of(const struct mdns_change_log *change_log, uint32_t link)
{
    return LINK_ITEM(&change_log->hash_rings, struct hash_ring, link)->hashes;
}

bool mdns_change_log_init(struct mdns_change_log *change_log, struct link_tables *tables)
{
    atomic_init(&change_log->all_serial, 0);
    return link_table_open(&change_log->serials, tables, sizeof(_Atomic uint32_t), NULL, NULL) &&
           link_table_open(&change_log->hash_rings, tables, sizeof(struct hash_ring), NULL, NULL);
}

void mdns_change_log_free(struct mdns_change_log *change_log)
{
    link_table_close(&change_log->serials);
    link_table_close(&change_log->hash_rings);
}

static void append(_Atomic uint16_t *hashes, uint32_t len, _Atomic uint32_t *serial, uint64_t hash)
{
    uint32_t at = atomic_load_explicit(serial, memory_order_relaxed);
    atomic_store_explicit(&hashes[at % len], (uint16_t)hash, memory_order_release);
    atomic_store_explicit(serial, at + 1, memory_order_release);
}

void mdns_change_log_append(struct mdns_change_log *change_log, uint32_t link, uint64_t hash)
{
    append(hashes_of(change_log, link), MDNS_CHANGE_LOG_LEN, serial_of(change_log, link), hash);
    append(change_log->all_hashes, MDNS_CHANGE_LOG_ALL_LEN, &change_log->all_serial, hash);
}

void mdns_change_log_invalidate(struct mdns_change_log *change_log, uint32_t link)
{
    if (link != MDNS_ALL_LINKS)
        atomic_fetch_add(serial_of(change_log, link), MDNS_CHANGE_LOG_LEN);
    atomic_fetch_add(&change_log->all_serial, MDNS_CHANGE_LOG_ALL_LEN);
}

static bool has_bit(const struct mdns_name_filter *filter, uint8_t bit)
{
    return filter->words[bit / 64] >> bit % 64 & 1;
}

bool mdns_change_log_unchanged_since(const struct mdns_change_log *change_log, uint32_t link,
                                     const struct mdns_name_filter *names, uint32_t *serial)
{
    bool is_all = link == MDNS_ALL_LINKS;
    const _Atomic uint16_t *hashes = is_all ? change_log->all_hashes : hashes_of(change_log, link);
    uint32_t len = is_all ? MDNS_CHANGE_LOG_ALL_LEN : MDNS_CHANGE_LOG_LEN;
    uint32_t end = mdns_change_log_serial(change_log, link);
    if (end - *serial >= len)
        return false;
    for (uint32_t at = *serial; at != end; at++) {
        uint16_t short_hash = atomic_load_explicit(&hashes[at & (len - 1)], memory_order_acquire);
        if (has_bit(names, (uint8_t)short_hash) && has_bit(names, (uint8_t)(short_hash >> 8)))
            return false;
    }
    /* The writing thread may have overwritten the entries while they were being read. */
    if (mdns_change_log_serial(change_log, link) - *serial >= len)
        return false;
    *serial = end;
    return true;
}
