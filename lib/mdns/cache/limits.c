/*
 * Keeps each name, each link and the whole cache within their limits, by eviction. It runs on the
 * thread that writes the cache.
 */
#include "mdns/cache/set_index.h"

#include "mdns/names.h"

#define RERANK_EVICTIONS 256 /* the fullest link is looked for after this many evictions, */
#define RERANK_SHARE     16  /* and whenever it has lost 1/16 of what it had */

/*
 * The first removal from a set in each commit copies the set. So that a flood does not cause a copy
 * for each packet, an eviction from a set of at least BATCH_FROM records makes room for
 * 1/BATCH_SHARE as many: for 100 records, if the set has 12,800. A small link has no room to spare
 * for that.
 */
#define BATCH_FROM  1024
#define BATCH_SHARE 128
#define LIST_SHARE  8 /* a list may have this fraction of its link's records */

static size_t batch_for(const struct mdns_link_cache *link, size_t set_count)
{
    bool is_small_link = link->limits.records <= MDNS_NAME_RECORDS_MAX;
    return set_count < BATCH_FROM || is_small_link ? 1 : set_count / BATCH_SHARE;
}

/* Evicts the link's next record, or a batch of them. */
static bool evict_from(struct mdns_link_cache *link, msec_t now)
{
    size_t batch = 1;
    for (size_t evicted = 0; evicted < batch; evicted++) {
        struct mdns_holding *victim = mdns_shares_victim(link->shares);
        if (!victim || !cache_drop(record_of(victim), &link->counters.evicted, now))
            return evicted > 0;
        batch = MAX(batch, batch_for(link, current(record_of(victim)->node)->count));
    }
    return true;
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
    return record_cost(heard->len) + node_cost(heard->name->len) + MDNS_SENDER_COST <=
           MIN(mdns_cache_link(cache, link)->limits.bytes, cache->limits.bytes);
}

static bool evict_for(struct mdns_cache *cache, struct mdns_link_cache *link, size_t bytes,
                      msec_t now)
{
    while (usage_of(link, true) >= link->limits.records ||
           usage_of(link, false) + bytes > link->limits.bytes) {
        if (!evict_from(link, now))
            return false;
    }
    while (cache->usage.records >= cache->limits.records ||
           cache->usage.bytes + bytes > cache->limits.bytes) {
        if (!evict_from(fullest_link(cache, link), now))
            return false;
    }
    return true;
}

size_t cache_name_limit(const struct mdns_link_cache *link, const struct dns_name *name)
{
    uint64_t share = mdns_is_shared(name, DNS_ANY) ? link->limits.records / LIST_SHARE : 0;
    return MAX(MDNS_NAME_RECORDS_MAX, MIN(share, MDNS_LIST_RECORDS_MAX));
}

/* A sender that would only evict one of its own records is refused, which copies nothing. */
static bool make_room_in_name(struct mdns_link_cache *link, struct mdns_node *node,
                              const struct mdns_heard *heard, msec_t now)
{
    size_t limit = cache_name_limit(link, heard->name);
    if (set_index_count(node) < limit)
        return true;
    if (memcmp(&set_index_victim(node)->device.mac, &heard->device.mac, sizeof(struct net_mac)) ==
        0)
        return false;
    while (set_index_count(node) > limit - batch_for(link, limit)) {
        if (!cache_drop(set_index_victim(node), &link->counters.evicted, now))
            return false;
    }
    return true;
}

bool cache_make_room(struct mdns_cache *cache, uint32_t link, struct mdns_node *node,
                     const struct mdns_heard *heard, msec_t now)
{
    if (!could_fit(cache, link, heard))
        return false;
    size_t cost = record_cost(heard->len) + MDNS_SENDER_COST;
    if (!node) {
        cost += node_cost(heard->name->len);
    } else if (node->has_index || current(node)->count >= INDEXED_FROM) {
        if ((!node->has_index && !set_index_open(node, current(node))) ||
            !make_room_in_name(mdns_cache_link(cache, link), node, heard, now))
            return false;
        cost += INDEX_GROWTH_MAX;
    }
    return evict_for(cache, mdns_cache_link(cache, link), cost, now);
}

void mdns_cache_set_limits(struct mdns_cache *cache, struct mdns_limits total)
{
    cache->limits = total;
}

void mdns_cache_empty(struct mdns_cache *cache, uint32_t link, msec_t now)
{
    struct mdns_link_cache *link_cache = mdns_cache_link(cache, link);
    while (!cds_list_empty(&link_cache->by_age) &&
           cache_drop(CONTAINER_OF(link_cache->by_age.next, struct mdns_record, by_age),
                      &link_cache->counters.expired, now))
        continue;
    mdns_cache_commit(cache, now);
    if (cache->change_log && cache->logs_only_early_ends)
        mdns_change_log_invalidate(cache->change_log, link);
}
