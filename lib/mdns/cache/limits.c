/*
 * Keeps each link and the whole cache within their limits, by eviction. It runs on the thread that
 * writes the cache.
 */
#include "mdns/cache/internal.h"

#define RERANK_EVICTIONS 256 /* the fullest link is looked for after this many evictions, */
#define RERANK_SHARE     16  /* and whenever it has lost 1/16 of what it had */

static bool evict_oldest(struct mdns_link_cache *link, msec_t now)
{
    return cache_drop_oldest(link, &link->counters.evicted, now);
}

static uint64_t usage_of(const struct mdns_link_cache *link, bool in_records)
{
    return link->is_local_store
               ? 0
               : counter_get(in_records ? &link->counters.records : &link->counters.bytes);
}

static void rerank(struct mdns_cache *cache, bool in_records)
{
    for (uint32_t i = 0; i < link_table_size(&cache->links); i++) {
        if (usage_of(mdns_cache_link(cache, i), in_records) > usage_of(cache->fullest, in_records))
            cache->fullest = mdns_cache_link(cache, i);
    }
    uint64_t records = usage_of(cache->fullest, true);
    uint64_t bytes = usage_of(cache->fullest, false);
    cache->rerank_at =
        (struct mdns_limits){records - records / RERANK_SHARE, bytes - bytes / RERANK_SHARE};
}

static struct mdns_link_cache *fullest_link(struct mdns_cache *cache,
                                            struct mdns_link_cache *requester)
{
    if (!cache->fullest)
        cache->fullest = requester;
    bool in_records = cache->usage.records >= cache->limits.records;
    uint64_t least = in_records ? cache->rerank_at.records : cache->rerank_at.bytes;
    if (cache->evictions++ % RERANK_EVICTIONS == 0 ||
        usage_of(cache->fullest, in_records) < least || cds_list_empty(&cache->fullest->by_age))
        rerank(cache, in_records);
    if (usage_of(requester, in_records) >= usage_of(cache->fullest, in_records))
        cache->fullest = requester;
    return cache->fullest;
}

/* A record that would not fit even an empty cache must not cause any eviction. */
static bool could_fit(const struct mdns_cache *cache, uint32_t link, const struct mdns_heard *heard)
{
    return record_cost(heard->len) + node_cost(heard->name->len) <=
           MIN(mdns_cache_link(cache, link)->limits.bytes, cache->limits.bytes);
}

static bool evict_for(struct mdns_cache *cache, struct mdns_link_cache *link, size_t bytes,
                      msec_t now)
{
    while (usage_of(link, true) >= link->limits.records ||
           usage_of(link, false) + bytes > link->limits.bytes) {
        if (!evict_oldest(link, now))
            return false;
    }
    while (cache->usage.records >= cache->limits.records ||
           cache->usage.bytes + bytes > cache->limits.bytes) {
        if (!evict_oldest(fullest_link(cache, link), now))
            return false;
    }
    return true;
}

bool cache_make_room(struct mdns_cache *cache, uint32_t link, const struct mdns_heard *heard,
                     bool is_new_name, msec_t now)
{
    size_t cost = record_cost(heard->len) + (is_new_name ? node_cost(heard->name->len) : 0);
    return could_fit(cache, link, heard) &&
           evict_for(cache, mdns_cache_link(cache, link), cost, now);
}

void mdns_cache_set_limits(struct mdns_cache *cache, struct mdns_limits total)
{
    cache->limits = total;
}

void mdns_cache_empty(struct mdns_cache *cache, uint32_t link, msec_t now)
{
    struct mdns_link_cache *link_cache = mdns_cache_link(cache, link);
    while (cache_drop_oldest(link_cache, &link_cache->counters.expired, now))
        continue;
    mdns_cache_commit(cache, now);
    if (cache->change_log && cache->logs_only_early_ends)
        mdns_change_log_invalidate(cache->change_log, link);
}
