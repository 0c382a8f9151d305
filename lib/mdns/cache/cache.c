#include "mdns/cache/internal.h"

#include <stdlib.h>

#include "base/hash.h"
#include "dns/rdata.h"
#include "mdns/cache/set_index.h"
#include "mdns/cache/storage.h"

#define GRACE           SECONDS(1) /* RFC 6762 10.1 and 10.2 */
#define INITIAL_BUCKETS 4096
/* with a bound, liburcu reserves the address space for all buckets at the start */
#define BUCKETS_MAX      (1UL << 24)
#define FLUSH_RATE       128 /* entries that the cache-flush bit may scan in each millisecond */
#define HASHED_RDATA_MAX 256 /* bytes of RDATA */

struct key {
    const struct mdns_cache *cache;
    uint32_t link;
    const struct dns_name *name;
};

void cache_account(struct mdns_cache *cache, uint32_t link, int64_t records, int64_t bytes)
{
    counter_add(&mdns_cache_link(cache, link)->counters.records, (uint64_t)records);
    counter_add(&mdns_cache_link(cache, link)->counters.bytes, (uint64_t)bytes);
    if (mdns_cache_link(cache, link)->is_local_store)
        return;
    cache->usage.records += (uint64_t)records;
    cache->usage.bytes += (uint64_t)bytes;
}

static int node_matches(struct cds_lfht_node *in_table, const void *wanted)
{
    const struct mdns_node *node = CONTAINER_OF(in_table, struct mdns_node, in_table);
    const struct key *key = wanted;
    if (is_marker(key->cache, in_table))
        return false;
    rcu_annotate_acquire(node);
    return node->link == key->link && node->name_len == key->name->len &&
           memcmp(node->name, key->name->wire, node->name_len) == 0;
}

uint64_t mdns_text_hash(const struct dns_name *name)
{
    return hash_bytes(name->wire, name->len);
}

uint64_t mdns_name_hash(uint32_t link, const struct dns_name *name)
{
    return hash_with(mdns_text_hash(name), link);
}

static struct mdns_node *find_hashed(const struct mdns_cache *cache, uint32_t link,
                                     const struct dns_name *name, uint64_t hash)
{
    struct cds_lfht_iter iter;
    cds_lfht_lookup(cache->table, hash_with(hash, link), node_matches,
                    &(struct key){cache, link, name}, &iter);
    struct cds_lfht_node *found = cds_lfht_iter_get_node(&iter);
    return found ? CONTAINER_OF(found, struct mdns_node, in_table) : NULL;
}

static struct mdns_node *find_node(const struct mdns_cache *cache, uint32_t link,
                                   const struct dns_name *name)
{
    return find_hashed(cache, link, name, mdns_text_hash(name));
}

const struct mdns_set *mdns_cache_find_hashed(const struct mdns_cache *cache, uint32_t link,
                                              const struct dns_name *name, uint64_t hash)
{
    struct mdns_node *node = find_hashed(cache, link, name, hash);
    return node ? rcu_dereference(node->set) : NULL;
}

const struct mdns_set *mdns_cache_find(const struct mdns_cache *cache, uint32_t link,
                                       const struct dns_name *name)
{
    return mdns_cache_find_hashed(cache, link, name, mdns_text_hash(name));
}

static void log_early_end(const struct mdns_node *node)
{
    if (node->cache->change_log)
        mdns_change_log_append(node->cache->change_log, node->link, node->short_hash);
}

static void log_change(const struct mdns_node *node)
{
    if (!node->cache->logs_only_early_ends)
        log_early_end(node);
}

void mdns_cache_log_only_early_ends(struct mdns_cache *cache)
{
    cache->logs_only_early_ends = true;
}

/* Notes that the name has lost a live record, or has been refused one, for lack of room. */
static void mark_incomplete(struct mdns_node *node, msec_t now)
{
    uint32_t until = (uint32_t)((now + MDNS_INCOMPLETE_TIME + 999) / 1000);
    if (node->draft)
        atomic_store_explicit(&node->draft->incomplete_until, until, memory_order_relaxed);
    struct mdns_set *set = node->set;
    if (!set || set->incomplete_until == until)
        return;
    bool was_incomplete = mdns_set_is_incomplete(set, now);
    atomic_store_explicit(&set->incomplete_until, until, memory_order_relaxed);
    if (!was_incomplete)
        log_change(node);
}

/* Takes a record out of its sender's share, if it is in one. */
static void release_holding(struct mdns_record *record)
{
    const struct mdns_node *node = record->node;
    struct mdns_shares **shares = &mdns_cache_link(node->cache, node->link)->shares;
    if (!record->has_holding)
        return;
    size_t before = mdns_shares_cost(*shares);
    mdns_shares_remove(shares, holding_of(record), record_cost(record->len));
    cache_account(node->cache, node->link, 0, -(int64_t)(before - mdns_shares_cost(*shares)));
}

/* Uncounts the record of a draft's entry. The commit takes the entry out and frees the record. */
static void remove_entry(struct mdns_entry *entry, counter_t *reason)
{
    struct mdns_record *record = entry->record;
    struct mdns_node *node = record->node;
    if (node->has_index)
        set_index_remove(node, entry);
    release_holding(record);
    cache_account(node->cache, node->link, -1, -(int64_t)record_cost(record->len));
    cds_list_move(&record->by_age, &node->cache->removed);
    counter_inc(reason);
    entry->type = TYPE_REMOVED;
    node->has_removals = true;
}

static struct dns_name name_of(const struct mdns_node *node)
{
    struct dns_name name;
    dns_name_set(&name, node->name, node->name_len);
    return name;
}

struct dns_name mdns_record_owner(const struct mdns_record *record)
{
    return name_of(record->node);
}

/* The name is copied only for an observer that wants the event: this runs for each change. */
static void notify_forgetting(const struct mdns_record *record)
{
    const struct mdns_node *node = record->node;
    const struct mdns_observer *observer = NULL;
    cds_list_for_each_entry(observer, &node->cache->observers, in_cache) {
        if (!observer->forgetting)
            continue;
        struct dns_name name = name_of(node);
        observer->forgetting(observer->context, node->link, &name, record->type);
    }
}

static void notify_changing(const struct mdns_node *node, msec_t now)
{
    const struct mdns_observer *observer = NULL;
    cds_list_for_each_entry(observer, &node->cache->observers, in_cache) {
        if (!observer->changing)
            continue;
        struct dns_name name = name_of(node);
        observer->changing(observer->context, node->link, &name, now);
    }
}

static void on_expiry(struct timer *timer, msec_t now)
{
    struct mdns_node *node = CONTAINER_OF(timer, struct mdns_node, expiry);
    struct mdns_cache *cache = node->cache;
    const struct mdns_set *set = current(node);
    msec_t next = MSEC_NEVER;
    bool any_dead = false;
    for (uint32_t i = 0; i < set->count; i++) {
        const struct mdns_record *record = set->entries[i].record;
        msec_t expires = counter_get(&record->expires);
        any_dead |= expires <= now;
        if (expires <= now && !mdns_record_is_cut_short(record) &&
            !mdns_record_is_requeried(record))
            notify_forgetting(record);
        next = expires > now ? MIN(next, expires) : next;
    }

    /* Readers skip dead records, so a long list is swept less often, down to once a second. */
    msec_t gap = MIN(set->count / 4 + 1, GRACE);
    struct mdns_set *draft = any_dead ? draft_to_edit(node) : NULL;
    timer_arm(cache->timers, timer, any_dead && !draft ? now + GRACE : MAX(next, now + gap));
    if (!draft)
        return;
    for (struct mdns_entry *entry = draft->entries; entry < draft->entries + draft->count;
         entry++) {
        if (entry->type != TYPE_REMOVED && counter_get(&entry->record->expires) <= now)
            remove_entry(entry, &mdns_cache_link(cache, node->link)->counters.expired);
    }
    mdns_cache_commit(cache, now);
}

bool cache_drop(struct mdns_record *record, counter_t *reason, msec_t now)
{
    struct mdns_set *draft = draft_to_edit(record->node);
    if (!draft)
        return false;
    notify_forgetting(record);
    if (mdns_record_ttl(record, now) > 0)
        mark_incomplete(record->node, now);
    size_t at = cache_index_of_arrival(draft, record->arrival);
    /* The search can miss if a record has outlasted 2^31 arrivals at its name. */
    if (at == draft->count || draft->entries[at].record != record) {
        for (at = 0; draft->entries[at].record != record;)
            at++;
    }
    remove_entry(&draft->entries[at], reason);
    return true;
}

static struct mdns_node *add_node(struct mdns_cache *cache, uint32_t link,
                                  const struct dns_name *name)
{
    struct mdns_node *node =
        malloc(MAX(sizeof(*node), offsetof(struct mdns_node, name) + name->len));
    if (!node)
        return NULL;
    uint64_t hash = mdns_text_hash(name);
    *node = (struct mdns_node){
        .cache = cache, .short_hash = (uint16_t)hash, .link = link, .name_len = name->len};
    memcpy(node->name, name->wire, name->len);
    timer_init(&node->expiry, on_expiry);
    touch(node);
    cache_account(cache, link, 0, (int64_t)node_cost(name->len));
    rcu_annotate_release(node);
    cds_lfht_add(cache->table, hash_with(hash, link), &node->in_table);
    return node;
}

static void remove_node(struct mdns_node *node)
{
    timer_cancel(node->cache->timers, &node->expiry);
    cds_lfht_del(node->cache->table, &node->in_table);
    log_change(node);
    cache_account(node->cache, node->link, 0, -(int64_t)node_cost(node->name_len));
    if (node->has_index)
        set_index_close(node);
    node_retire(node);
}

static uint32_t hash_rdata(const struct mdns_heard *heard)
{
    if (dns_layout_of(heard->type)->names == 0)
        return (uint32_t)hash_bytes(heard->rdata, heard->len);
    uint8_t folded[HASHED_RDATA_MAX];
    size_t len = MIN(heard->len, sizeof(folded));
    dns_fold(folded, heard->rdata, len);
    return (uint32_t)hash_bytes(folded, len);
}

static struct mdns_record *find_record(const struct mdns_node *node, const struct mdns_heard *heard,
                                       uint32_t rdata_hash)
{
    if (node && node->has_index)
        return set_index_find(node, heard, rdata_hash);
    const struct mdns_set *set = current(node);
    for (uint32_t i = 0; i < set->count; i++) {
        const struct mdns_entry *entry = &set->entries[i];
        if (entry->rdata_hash == rdata_hash && entry->type == heard->type &&
            is_same_record(entry->record, heard))
            return entry->record;
    }
    return NULL;
}

struct mdns_set *mdns_cache_latest(struct mdns_cache *cache, uint32_t link,
                                   const struct dns_name *name)
{
    struct mdns_node *node = find_node(cache, link, name);
    return !node ? NULL : node->draft ? node->draft : node->set;
}

struct mdns_record *mdns_cache_match(struct mdns_cache *cache, uint32_t link,
                                     const struct mdns_heard *heard)
{
    return find_record(find_node(cache, link, heard->name), heard, hash_rdata(heard));
}

static bool is_crowded(uint64_t used, uint64_t limit)
{
    return used > limit - limit / 8;
}

/* Adds a new record to its sender's share of the link and of the name. */
static bool claim_shares(const struct mdns_entry *entry, const struct dns_name *name, msec_t now)
{
    struct mdns_record *record = entry->record;
    struct mdns_node *node = record->node;
    struct mdns_link_cache *link = mdns_cache_link(node->cache, node->link);
    struct mdns_claim claim = {
        record->device.mac, record_cost(record->len), now,
        is_crowded(counter_get(&link->counters.records), link->limits.records) ||
            is_crowded(counter_get(&link->counters.bytes), link->limits.bytes)};
    size_t before = mdns_shares_cost(link->shares);
    if (!mdns_shares_add(&link->shares, holding_of(record), &claim))
        return false;
    cache_account(node->cache, node->link, 0, (int64_t)(mdns_shares_cost(link->shares) - before));
    if (!node->has_index ||
        set_index_add(node, entry, is_crowded(set_index_count(node), cache_name_limit(link, name))))
        return true;
    release_holding(record);
    return false;
}

static struct mdns_record *add_record(struct mdns_cache *cache, uint32_t link,
                                      struct mdns_node *node, const struct mdns_heard *heard,
                                      uint32_t rdata_hash, msec_t now)
{
    bool is_limited = !mdns_cache_link(cache, link)->is_local_store;
    if (heard->type == TYPE_REMOVED ||
        (is_limited && !cache_make_room(cache, link, node, heard, now)))
        return NULL;
    if (!node)
        node = add_node(cache, link, heard->name);
    struct mdns_set *draft = node ? draft_to_append(node) : NULL;
    struct mdns_record *record = draft ? record_allocate(heard->len, is_limited) : NULL;
    if (!record)
        return NULL;

    *record = (struct mdns_record){.node = node,
                                   .arrival = node->arrivals++,
                                   .has_holding = is_limited,
                                   .device = heard->device,
                                   .is_bare = heard->is_bare,
                                   .type = heard->type,
                                   .len = (uint16_t)heard->len};
    memcpy(record->rdata, heard->rdata, heard->len);
    CDS_INIT_LIST_HEAD(&record->by_age);
    draft->entries[draft->count] = (struct mdns_entry){record, rdata_hash, heard->type, 0};
    if (is_limited && !claim_shares(&draft->entries[draft->count], heard->name, now)) {
        record_free(record);
        return NULL;
    }
    draft->count++;
    draft->types |= mdns_type_bit(heard->type);
    cache_account(cache, link, 1, (int64_t)record_cost(heard->len));
    counter_inc(&mdns_cache_link(cache, link)->counters.added);
    return record;
}

static void set_expiry(struct mdns_record *record, msec_t deadline)
{
    counter_set(&record->expires, deadline);
    timer_arm_by(record->node->cache->timers, &record->node->expiry, deadline);
}

void mdns_cache_expire_by(struct mdns_record *record, msec_t deadline)
{
    if (deadline >= counter_get(&record->expires))
        return;
    record->is_cut_short = true;
    set_expiry(record, deadline);
    log_early_end(record->node);
}

/*
 * Applies the cache-flush bit (RFC 6762 10.2). A name has only one NSEC, so a newer NSEC ends the
 * older one without the usual second of grace.
 */
static void flush_others(const struct mdns_record *fresh, msec_t now)
{
    /* Every record of a set has the bit, but only the first one finds anything to flush. */
    struct mdns_node *node = fresh->node;
    if (fresh->type != DNS_NSEC && node->flushed_type == fresh->type &&
        node->flushed_at == (uint32_t)now)
        return;
    /* A scan of a long set for each packet would let a flood occupy the thread. */
    if (node->has_index && (uint32_t)now - node->flushed_at < current(node)->count / FLUSH_RATE &&
        (node->flushed_type == fresh->type || current(node)->count > MDNS_NAME_RECORDS_MAX))
        return;
    node->flushed_type = fresh->type;
    node->flushed_at = (uint32_t)now;

    const struct mdns_set *set = current(node);
    for (uint32_t i = 0; i < set->count; i++) {
        struct mdns_record *other = set->entries[i].record;
        if (set->entries[i].type != fresh->type || other == fresh)
            continue;
        if (fresh->type == DNS_NSEC)
            mdns_cache_expire_by(other, 0);
        else if (now - other->heard_at > GRACE)
            mdns_cache_expire_by(other, now + GRACE);
    }
}

/* Makes the record the most recently heard one in every order that eviction goes by. */
static void move_to_back(struct mdns_record *record, uint32_t rdata_hash, msec_t now)
{
    struct mdns_link_cache *link = mdns_cache_link(record->node->cache, record->node->link);
    cds_list_del(&record->by_age);
    cds_list_add_tail(&record->by_age, &link->by_age);
    if (record->has_holding)
        mdns_shares_refresh(link->shares, holding_of(record), now);
    if (record->node->has_index)
        set_index_refresh(record, rdata_hash, now);
}

/*
 * A record that points to no other name needs no prefetch in the first half of its life, unless its
 * TTL was capped. Call this before the record takes the new TTL.
 */
static void set_first_prefetch(struct mdns_record *record, const struct mdns_heard *heard,
                               bool is_local_store, msec_t now)
{
    bool is_capped = heard->uncapped_ttl > heard->ttl && heard->type != DNS_PTR;
    bool has_no_target = heard->type == DNS_A || heard->type == DNS_AAAA || heard->type == DNS_TXT;
    if (is_local_store)
        counter_set(&record->prefetch_at, MSEC_NEVER);
    else if (has_no_target && !is_capped)
        counter_set(&record->prefetch_at, now + SECONDS(heard->ttl) / 2);
    else if (is_capped || heard->ttl < record->ttl)
        counter_set(&record->prefetch_at, 0);
}

void mdns_cache_put(struct mdns_cache *cache, uint32_t link, const struct mdns_heard *heard,
                    msec_t now)
{
    struct mdns_node *node = find_node(cache, link, heard->name);
    uint32_t rdata_hash = hash_rdata(heard);
    struct mdns_record *record = find_record(node, heard, rdata_hash);
    bool is_local_store = mdns_cache_link(cache, link)->is_local_store;
    if (heard->ttl == 0) {
        if (record)
            mdns_cache_expire_by(record, is_local_store ? now : now + GRACE);
        return;
    }
    if (!record)
        record = add_record(cache, link, node, heard, rdata_hash, now);
    if (!record) {
        if (node)
            mark_incomplete(node, now);
        counter_inc(&mdns_cache_link(cache, link)->counters.rejected);
        return;
    }

    bool was_counting_down = record->ttl != 0 && mdns_record_ttl(record, now) < MDNS_TTL_SHOWN_MAX;
    bool was_ending = counter_get(&record->expires) <= now || mdns_record_is_cut_short(record);
    record->heard_at = now;
    record->unanswered_at = 0;
    record->reconfirming = false;
    record->is_cut_short = false;
    record->uncapped_ttl = MAX(heard->ttl, heard->uncapped_ttl);
    if (!heard->is_bare)
        atomic_store_explicit(&record->is_bare, false, memory_order_relaxed);
    set_first_prefetch(record, heard, is_local_store, now);
    /* Observers learn of a new record at the commit, not here. */
    bool differs = record->ttl != 0 && (heard->ttl != record->ttl || was_ending);
    atomic_store_explicit(&record->ttl, heard->ttl, memory_order_relaxed);
    record->families = (record->families | 1U << heard->family) & 3U;
    set_expiry(record, now + SECONDS(is_local_store ? INT32_MAX : heard->ttl));
    if (differs)
        notify_changing(record->node, now);
    if (differs || was_counting_down)
        log_change(record->node);
    move_to_back(record, rdata_hash, now);
    record->node->was_heard = true;
    touch(record->node);
    if (heard->flush || heard->type == DNS_NSEC)
        flush_others(record, now);
}

/* Returns false if the node had no record left, and is gone. */
static bool publish_node(struct mdns_node *node, msec_t now)
{
    if (node->has_removals)
        draft_compact(node);
    if (node->draft)
        notify_changing(node, now);
    if (current(node)->count == 0) {
        remove_node(node);
        return false;
    }
    if (node->has_index && current(node)->count <= INDEXED_UNTIL)
        set_index_close(node);
    if (node->draft) {
        draft_publish(node);
        log_change(node);
    }
    return true;
}

static void notify_heard(struct mdns_node *node, msec_t now)
{
    const struct mdns_observer *observer = NULL;
    struct dns_name name = name_of(node);
    node->was_heard = false;
    cds_list_for_each_entry(observer, &node->cache->observers, in_cache) {
        if (observer->heard)
            observer->heard(observer->context, node->link, &name, now);
    }
}

static void notify_published(const struct mdns_cache *cache)
{
    const struct mdns_observer *observer = NULL;
    cds_list_for_each_entry(observer, &cache->observers, in_cache) {
        if (observer->published)
            observer->published(observer->context);
    }
}

void mdns_cache_commit(struct mdns_cache *cache, msec_t now)
{
    /* All names become visible before any is reported as heard, since a reply may need several. */
    for (struct mdns_node **at = &cache->touched; *at;) {
        struct mdns_node *next = (*at)->next_touched;
        if (publish_node(*at, now))
            at = &(*at)->next_touched;
        else
            *at = next;
    }
    struct mdns_node *published = cache->touched;
    cache->touched = NULL;
    cache->touched_end = &cache->touched;
    notify_published(cache);
    for (struct mdns_node *node = published; node; node = node->next_touched) {
        node->is_touched = false;
        if (node->was_heard)
            notify_heard(node, now);
    }
    while (!cds_list_empty(&cache->removed)) {
        struct mdns_record *record = CONTAINER_OF(cache->removed.next, struct mdns_record, by_age);
        cds_list_del(&record->by_age);
        record_retire(record);
    }
    storage_wait_for_readers();
}

static bool init_link(void *context, uint32_t link, void *item)
{
    (void)link;
    const struct mdns_cache *cache = context;
    struct mdns_link_cache *link_cache = item;
    link_cache->limits = cache->first_link_limits;
    CDS_INIT_LIST_HEAD(&link_cache->by_age);
    return true;
}

struct mdns_cache *mdns_cache_new(struct timers *timers, struct link_tables *tables,
                                  struct mdns_limits total, struct mdns_limits per_link,
                                  struct mdns_change_log *change_log)
{
    struct mdns_cache *cache = malloc(sizeof(*cache));
    if (!cache)
        return NULL;
    *cache = (struct mdns_cache){
        .timers = timers, .limits = total, .first_link_limits = per_link, .change_log = change_log};
    /* starts liburcu's thread early, since a failure to start it aborts */
    get_default_call_rcu_data();
    if (link_table_open(&cache->links, tables, sizeof(struct mdns_link_cache), init_link, cache))
        cache->table = cds_lfht_new(INITIAL_BUCKETS, INITIAL_BUCKETS, BUCKETS_MAX,
                                    CDS_LFHT_AUTO_RESIZE | CDS_LFHT_ACCOUNTING, NULL);
    if (!cache->table) {
        link_table_close(&cache->links);
        free(cache);
        return NULL;
    }
    for (unsigned i = 0; i < WALK_MARKERS; i++)
        cds_lfht_add(cache->table, i, &cache->markers[i]);
    cache->touched_end = &cache->touched;
    CDS_INIT_LIST_HEAD(&cache->removed);
    CDS_INIT_LIST_HEAD(&cache->observers);
    return cache;
}

void mdns_cache_add_observer(struct mdns_cache *cache, struct mdns_observer *observer)
{
    cds_list_add_tail(&observer->in_cache, &cache->observers);
}

void mdns_cache_remove_observer(struct mdns_observer *observer)
{
    cds_list_del(&observer->in_cache);
}

void mdns_cache_free(struct mdns_cache *cache)
{
    if (!cache)
        return;
    for (unsigned i = 0; i < WALK_MARKERS; i++)
        cds_lfht_del(cache->table, &cache->markers[i]);
    struct cds_lfht_iter iter;
    for (cds_lfht_first(cache->table, &iter); iter.node; cds_lfht_next(cache->table, &iter)) {
        struct mdns_node *node = CONTAINER_OF(iter.node, struct mdns_node, in_table);
        for (uint32_t i = 0; i < node->set->count; i++) {
            release_holding(node->set->entries[i].record);
            record_free(node->set->entries[i].record);
        }
        remove_node(node);
    }
    table_free(&cache->indexes);
    rcu_barrier();

    /* Destroying the table waits for its resizing thread, which may wait for a grace period. */
    rcu_thread_offline();
    cds_lfht_destroy(cache->table, NULL);
    rcu_thread_online();
    link_table_close(&cache->links);
    free(cache);
}

struct mdns_link_cache *mdns_cache_link(const struct mdns_cache *cache, uint32_t link)
{
    return LINK_ITEM(&cache->links, struct mdns_link_cache, link);
}
