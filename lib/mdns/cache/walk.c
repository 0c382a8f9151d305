/*
 * Walks over the whole cache. Any RCU reader may call these functions.
 *
 * liburcu keeps the table's entries in one list, sorted by their hashes with the bits reversed, and
 * a resize does not change that order. So a hash is enough to say where a walk has stopped. liburcu
 * can only look up a hash that is present, though, and the name may be gone when the walk resumes.
 * The walk then starts from the nearest marker. The markers have the hashes 0 to 255, which spreads
 * them evenly over the list, so a walk skips at most about 1/256 of the names.
 */
#include "mdns/cache/internal.h"

static uint64_t reversed(uint64_t bits)
{
    uint64_t result = 0;
    for (int i = 0; i < 64; i++, bits >>= 1)
        result = result << 1 | (bits & 1);
    return result;
}

static int matches_any(struct cds_lfht_node *in_table, const void *key)
{
    (void)in_table;
    (void)key;
    return true;
}

/* Moves `iter` to the entry that has `hash`, or else to the first entry after it. */
static void seek(const struct mdns_cache *cache, uint64_t hash, struct cds_lfht_iter *iter)
{
    cds_lfht_lookup(cache->table, hash, matches_any, NULL, iter);
    if (iter->node)
        return;
    uint64_t position = reversed(hash);
    cds_lfht_lookup(cache->table, hash % WALK_MARKERS, matches_any, NULL, iter);
    while (iter->node && iter->node->reverse_hash < position)
        cds_lfht_next(cache->table, iter);
}

size_t cache_index_of_arrival(const struct mdns_set *set, uint32_t arrival)
{
    size_t low = 0;
    size_t high = set->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if ((int32_t)(set->entries[middle].record->arrival - arrival) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static const struct mdns_set *set_at(const struct mdns_cache *cache,
                                     const struct cds_lfht_node *in_table)
{
    if (is_marker(cache, in_table))
        return NULL;
    const struct mdns_node *node = CONTAINER_OF(in_table, struct mdns_node, in_table);
    rcu_annotate_acquire(node);
    return rcu_dereference(node->set);
}

bool mdns_cache_walk_some(const struct mdns_cache *cache, struct mdns_cursor *cursor, size_t limit,
                          mdns_visit_part_fn *visit, void *context)
{
    struct cds_lfht_iter iter;
    size_t left = limit;
    uint64_t position = reversed(cursor->hash);
    for (seek(cache, cursor->hash, &iter); iter.node; cds_lfht_next(cache->table, &iter)) {
        const struct mdns_set *set = set_at(cache, iter.node);
        if (!set)
            continue;
        bool resumes = cursor->is_within_set && iter.node->reverse_hash == position;
        size_t first = resumes ? cache_index_of_arrival(set, cursor->arrival) : 0;
        if (set->count - first > left && left < limit) {
            *cursor = (struct mdns_cursor){.hash = reversed(iter.node->reverse_hash)};
            return true;
        }

        const struct mdns_node *node = CONTAINER_OF(iter.node, struct mdns_node, in_table);
        size_t end = first + MIN(set->count - first, left);
        if (first < end)
            visit(context, node->link, node->name, node->name_len, set, first, end);
        left -= end - first;
        if (end < set->count) {
            *cursor = (struct mdns_cursor){.hash = reversed(iter.node->reverse_hash),
                                           .arrival = set->entries[end].record->arrival,
                                           .is_within_set = true};
            return true;
        }
    }
    return false;
}
