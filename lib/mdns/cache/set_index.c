#include "mdns/cache/set_index.h"

#include <stdlib.h>

#include "base/hash.h"

/* Every member weighs the same, such that a sender with over 64 holds more than a device needs. */
#define MEMBER_WEIGHT 512

struct set_index {
    struct table_entry by_node;
    const struct mdns_node *node;
    struct table members;
    struct mdns_shares *shares;
    size_t charged; /* bytes */
};

struct member {
    struct table_entry by_rdata;
    struct mdns_holding holding;
    struct mdns_record *record;
};

static uint64_t hash_of_node(const struct mdns_node *node)
{
    return hash_with(0, (uintptr_t)node);
}

static struct set_index *index_of(const struct mdns_node *node)
{
    TABLE_FOR_EACH_MATCH(struct set_index, index, by_node, &node->cache->indexes,
                         hash_of_node(node)) {
        if (index->node == node)
            return index;
    }
    abort();
}

static struct member *member_of(const struct set_index *index, const struct mdns_record *record,
                                uint32_t rdata_hash)
{
    TABLE_FOR_EACH_MATCH(struct member, member, by_rdata, &index->members,
                         hash_with(rdata_hash, record->type)) {
        if (member->record == record)
            return member;
    }
    abort();
}

static void update_charge(struct set_index *index)
{
    size_t cost = index->members.count * INDEX_MEMBER_COST + mdns_shares_cost(index->shares);
    cache_account(index->node->cache, index->node->link, 0, (int64_t)(cost - index->charged));
    index->charged = cost;
}

static void remove_member(struct set_index *index, struct member *member)
{
    table_remove(&index->members, &member->by_rdata);
    mdns_shares_remove(&index->shares, &member->holding, MEMBER_WEIGHT);
    free(member);
    update_charge(index);
}

bool set_index_open(struct mdns_node *node, const struct mdns_set *set)
{
    struct set_index *index = calloc(1, sizeof(*index));
    if (!index)
        return false;
    index->node = node;
    table_add(&node->cache->indexes, &index->by_node, hash_of_node(node));
    node->has_index = true;
    for (const struct mdns_entry *entry = set->entries; entry < set->entries + set->count;
         entry++) {
        if (entry->type == TYPE_REMOVED)
            continue;
        if (!set_index_add(node, entry, false)) {
            set_index_close(node);
            return false;
        }
    }
    return true;
}

void set_index_close(struct mdns_node *node)
{
    struct set_index *index = index_of(node);
    TABLE_FOR_EACH(struct member, member, by_rdata, &index->members)
        remove_member(index, member);
    table_free(&index->members);
    table_remove(&node->cache->indexes, &index->by_node);
    free(index);
    node->has_index = false;
}

bool set_index_add(struct mdns_node *node, const struct mdns_entry *entry, bool is_crowded)
{
    struct set_index *index = index_of(node);
    struct mdns_record *record = entry->record;
    struct mdns_claim claim = {record->device.mac, MEMBER_WEIGHT,
                               mdns_holding_first_heard(holding_of(record)), is_crowded};
    struct member *member = malloc(sizeof(*member));
    if (!member || !mdns_shares_add(&index->shares, &member->holding, &claim)) {
        free(member);
        return false;
    }
    member->record = record;
    table_add(&index->members, &member->by_rdata, hash_with(entry->rdata_hash, record->type));
    mdns_shares_refresh(index->shares, &member->holding, record->heard_at);
    update_charge(index);
    return true;
}

void set_index_remove(const struct mdns_node *node, const struct mdns_entry *entry)
{
    struct set_index *index = index_of(node);
    remove_member(index, member_of(index, entry->record, entry->rdata_hash));
}

void set_index_refresh(const struct mdns_record *record, uint32_t rdata_hash, msec_t now)
{
    struct set_index *index = index_of(record->node);
    mdns_shares_refresh(index->shares, &member_of(index, record, rdata_hash)->holding, now);
}

struct mdns_record *set_index_find(const struct mdns_node *node, const struct mdns_heard *heard,
                                   uint32_t rdata_hash)
{
    const struct set_index *index = index_of(node);
    TABLE_FOR_EACH_MATCH(struct member, member, by_rdata, &index->members,
                         hash_with(rdata_hash, heard->type)) {
        if (is_same_record(member->record, heard))
            return member->record;
    }
    return NULL;
}

size_t set_index_count(const struct mdns_node *node)
{
    return index_of(node)->members.count;
}

struct mdns_record *set_index_victim(const struct mdns_node *node)
{
    return CONTAINER_OF(mdns_shares_victim(index_of(node)->shares), struct member, holding)->record;
}
