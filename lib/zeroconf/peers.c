#include "zeroconf/peers.h"

static void drop(struct peer_table *peers, struct peer_entry *entry)
{
    node_release(entry->node);
    *entry = peers->entries[--peers->count];
}

enum peer_update peer_table_update(struct peer_table *peers, uint64_t id, const uint8_t *bytes,
                                   size_t len)
{
    struct peer_entry *entry = peers->entries;
    while (entry < peers->entries + peers->count && entry->node->id != id)
        entry++;
    struct node *old = entry < peers->entries + peers->count ? entry->node : NULL;
    if (!bytes && old)
        drop(peers, entry);
    if (!bytes)
        return old ? PEER_CHANGED : PEER_SAME;
    if (!old && peers->count == PEER_TABLE_MAX)
        return PEER_TABLE_FULL;
    bool is_same = old && same_bytes(old->bytes, old->len, bytes, len);
    struct node *node = is_same ? node_hold(old) : NULL;
    enum parse_result result = is_same ? PARSE_OK : node_read(id, bytes, len, &node);
    if (result != PARSE_OK)
        return result == PARSE_INVALID ? PEER_UNREADABLE : PEER_NO_MEMORY;
    node_release(old);
    peers->count += !old;
    *entry = (struct peer_entry){node, false, MSEC_NEVER};
    return is_same ? PEER_SAME : PEER_CHANGED;
}

void peer_table_begin_sync(struct peer_table *peers)
{
    for (size_t i = 0; i < peers->count; i++)
        peers->entries[i] = (struct peer_entry){peers->entries[i].node, true, MSEC_NEVER};
}

void peer_table_end_sync(struct peer_table *peers, msec_t expires_at)
{
    for (size_t i = 0; i < peers->count; i++) {
        if (peers->entries[i].is_stale)
            peers->entries[i].expires_at = expires_at;
    }
}

bool peer_table_expire(struct peer_table *peers, msec_t now)
{
    size_t before = peers->count;
    for (size_t i = before; i-- > 0;) {
        if (peers->entries[i].expires_at <= now)
            drop(peers, &peers->entries[i]);
    }
    return peers->count < before;
}

void peer_table_free(struct peer_table *peers)
{
    while (peers->count > 0)
        drop(peers, peers->entries);
}
