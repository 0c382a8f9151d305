/*
 * Per-client quotas, which keep one client from filling a bounded queue or table.
 *
 * A client gets another slot only while it holds fewer slots than are free. With 600 slots, one
 * client alone can take 300, and two that compete get 200 each. Clients that come one after another
 * can each take half of what is left.
 *
 * A quota belongs to one thread, or is used under its owner's lock.
 */
#pragma once

#include "base/util.h"

/*
 * Whether a client may take one more slot, for a caller that keeps its own counts, such as one for
 * each link.
 */
static inline bool share_admits(size_t held_by_client, size_t held_by_all, size_t capacity)
{
    return held_by_all < capacity && held_by_client < capacity - held_by_all;
}

#define QUOTA_BUCKETS 65536

/*
 * Counts what each client holds. A client is any number, usually ip_client_hash() of its address.
 * Two clients whose numbers are equal modulo QUOTA_BUCKETS share one allowance. Zeroed memory is a
 * quota of which nothing is held.
 */
struct quota {
    size_t total;
    uint32_t held[QUOTA_BUCKETS];
};

static inline size_t quota_held(const struct quota *quota, uint64_t client)
{
    return quota->held[client % QUOTA_BUCKETS];
}

/* Whether the client may take one more of `capacity` slots. */
static inline bool quota_admits(const struct quota *quota, uint64_t client, size_t capacity)
{
    return share_admits(quota_held(quota, client), quota->total, capacity);
}

/* Counts `slots` more for the client, with no check. */
static inline void quota_take(struct quota *quota, uint64_t client, size_t slots)
{
    quota->held[client % QUOTA_BUCKETS] += (uint32_t)slots;
    quota->total += slots;
}

static inline void quota_release(struct quota *quota, uint64_t client, size_t slots)
{
    quota->held[client % QUOTA_BUCKETS] -= (uint32_t)slots;
    quota->total -= slots;
}
