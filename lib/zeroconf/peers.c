#include "zeroconf/peers.h"

static void drop(struct roster *roster, struct roster_entry *entry)
{
    node_release(entry->node);
    *entry = roster->entries[--roster->count];
}

enum roster_news roster_hear(struct roster *roster, uint64_t id, const uint8_t *bytes, size_t len)
{
    struct roster_entry *entry = roster->entries;
    while (entry < roster->entries + roster->count && entry->node->id != id)
        entry++;
    struct node *old = entry < roster->entries + roster->count ? entry->node : NULL;
    if (!bytes && old)
        drop(roster, entry);
    if (!bytes)
        return old ? ROSTER_CHANGED : ROSTER_SAME;
    if (!old && roster->count == ROSTER_MAX)
        return ROSTER_FULL;
    bool is_same = old && same_bytes(old->bytes, old->len, bytes, len);
    struct node *node = is_same ? node_hold(old) : node_read(id, bytes, len);
    if (!node)
        return ROSTER_UNREADABLE;
    node_release(old);
    roster->count += !old;
    *entry = (struct roster_entry){node, false, MSEC_NEVER};
    return is_same ? ROSTER_SAME : ROSTER_CHANGED;
}

void roster_doubt_all(struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++)
        roster->entries[i] = (struct roster_entry){roster->entries[i].node, true, MSEC_NEVER};
}

void roster_settle(struct roster *roster, msec_t gone_at)
{
    for (size_t i = 0; i < roster->count; i++) {
        if (roster->entries[i].in_doubt)
            roster->entries[i].gone_at = gone_at;
    }
}

bool roster_expire(struct roster *roster, msec_t now)
{
    size_t before = roster->count;
    for (size_t i = before; i-- > 0;) {
        if (roster->entries[i].gone_at <= now)
            drop(roster, &roster->entries[i]);
    }
    return roster->count < before;
}

void roster_free(struct roster *roster)
{
    while (roster->count > 0)
        drop(roster, roster->entries);
}
