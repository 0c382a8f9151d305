#include "mdns/cache/storage.h"

#include <poll.h>
#include <stdlib.h>

#define SHORT_SET_MAX 64 /* entries */
#define GARBAGE_MAX   (4U << 20)

/* Bytes that have been retired, and wait for an RCU grace period before they are freed. */
static atomic_size_t garbage;

static size_t set_size(size_t capacity)
{
    return sizeof(struct mdns_set) + capacity * sizeof(struct mdns_entry);
}

/* A set whose array has passed to its successor has a capacity of 0. */
static void set_free(struct mdns_set *set)
{
    if (set->capacity > SHORT_SET_MAX)
        free(set->entries);
    free(set);
}

static void uncount_garbage(size_t size)
{
    atomic_fetch_sub_explicit(&garbage, size, memory_order_relaxed);
}

static void on_record_unused(struct rcu_head *head)
{
    rcu_annotate_acquire(RCU_GRACE_PERIOD);
    struct mdns_record *record = CONTAINER_OF(head, struct mdns_record, rcu);
    uncount_garbage(record_cost(record->len));
    record_free(record);
}

static void on_set_unused(struct rcu_head *head)
{
    rcu_annotate_acquire(RCU_GRACE_PERIOD);
    struct mdns_set *set = CONTAINER_OF(head, struct mdns_set, rcu);
    uncount_garbage(set_size(set->capacity));
    set_free(set);
}

static void on_node_unused(struct rcu_head *head)
{
    rcu_annotate_acquire(RCU_GRACE_PERIOD);
    struct mdns_node *node = CONTAINER_OF(head, struct mdns_node, rcu);
    uncount_garbage(node_cost(node->name_len));
    free(node);
}

static void retire(struct rcu_head *head, void (*release)(struct rcu_head *), size_t size)
{
    atomic_fetch_add_explicit(&garbage, size, memory_order_relaxed);
    rcu_annotate_release(RCU_GRACE_PERIOD);
    call_rcu(head, release);
}

static bool shares_entries(const struct mdns_node *node)
{
    return node->draft && node->set && node->draft->entries == node->set->entries;
}

static void discard_draft(struct mdns_node *node)
{
    if (shares_entries(node))
        node->draft->capacity = 0;
    if (node->draft)
        set_free(node->draft);
    node->draft = NULL;
}

/* Makes `draft`, whose entries are in place, the successor of the node's current set. */
static struct mdns_set *adopt(struct mdns_node *node, struct mdns_set *draft, uint32_t capacity)
{
    const struct mdns_set *old = current(node);
    draft->capacity = capacity;
    draft->count = old->count;
    draft->types = old->types;
    atomic_init(&draft->incomplete_until, old->incomplete_until);
    discard_draft(node);
    node->draft = draft;
    touch(node);
    return draft;
}

static struct mdns_set *copy_to_draft(struct mdns_node *node, uint32_t extra)
{
    const struct mdns_set *old = current(node);
    uint32_t capacity = old->count + extra;
    /* A second addition in one message suggests that many will follow. */
    if (node->draft || capacity > SHORT_SET_MAX)
        capacity += old->count / 8;
    bool is_short = capacity <= SHORT_SET_MAX;
    struct mdns_set *draft = malloc(set_size(is_short ? capacity : 0));
    if (!draft)
        return NULL;
    draft->entries =
        is_short ? (struct mdns_entry *)(draft + 1) : malloc(capacity * sizeof(struct mdns_entry));
    if (!draft->entries) {
        free(draft);
        return NULL;
    }
    if (old->count > 0)
        memcpy(draft->entries, old->entries, old->count * sizeof(struct mdns_entry));
    return adopt(node, draft, capacity);
}

struct mdns_set *draft_to_append(struct mdns_node *node)
{
    const struct mdns_set *old = current(node);
    if (old->count == old->capacity || (!node->draft && old->capacity <= SHORT_SET_MAX))
        return copy_to_draft(node, 1);
    if (node->draft)
        return node->draft;
    struct mdns_set *draft = malloc(set_size(0));
    if (!draft)
        return NULL;
    draft->entries = old->entries;
    return adopt(node, draft, old->capacity);
}

struct mdns_set *draft_to_edit(struct mdns_node *node)
{
    return node->draft && !shares_entries(node) ? node->draft : copy_to_draft(node, 0);
}

void draft_compact(struct mdns_node *node)
{
    struct mdns_set *draft = node->draft;
    uint32_t kept = 0;
    uint32_t types = 0;
    for (uint32_t i = 0; i < draft->count; i++) {
        if (draft->entries[i].type == TYPE_REMOVED)
            continue;
        types |= mdns_type_bit(draft->entries[i].type);
        memmove(&draft->entries[kept++], &draft->entries[i], sizeof(struct mdns_entry));
    }
    draft->count = kept;
    draft->types = types;
    node->has_removals = false;
}

void draft_publish(struct mdns_node *node)
{
    struct mdns_set *old = node->set;
    if (shares_entries(node))
        old->capacity = 0;
    rcu_assign_pointer(node->set, node->draft);
    node->draft = NULL;
    if (old)
        retire(&old->rcu, on_set_unused, set_size(old->capacity));
}

struct mdns_record *record_allocate(size_t rdata_len, bool has_holding)
{
    size_t offset = has_holding ? sizeof(struct mdns_holding) : 0;
    char *memory = malloc(offset + sizeof(struct mdns_record) + rdata_len);
    return memory ? (struct mdns_record *)(void *)(memory + offset) : NULL;
}

void record_free(struct mdns_record *record)
{
    free(record->has_holding ? (void *)holding_of(record) : record);
}

void record_retire(struct mdns_record *record)
{
    retire(&record->rcu, on_record_unused, record_cost(record->len));
}

void node_retire(struct mdns_node *node)
{
    discard_draft(node);
    if (node->set)
        retire(&node->set->rcu, on_set_unused, set_size(node->set->capacity));
    retire(&node->rcu, on_node_unused, node_cost(node->name_len));
}

/*
 * A flood of changes must not outrun the thread that frees what they replace. rcu_barrier() would
 * abort if it found no memory.
 */
void storage_wait_for_readers(void)
{
    while (atomic_load_explicit(&garbage, memory_order_relaxed) > GARBAGE_MAX) {
        rcu_thread_offline();
        poll(NULL, 0, 1);
        rcu_thread_online();
    }
}
