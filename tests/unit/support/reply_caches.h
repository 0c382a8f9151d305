/* The campus fixture with a small reply cache, which tests query in the way that a worker does. */
#pragma once

#include "proxy/reply_cache.h"
#include "support/campus.h"

extern struct reply_cache reply_cache;
extern struct reply_cache second_reply_cache; /* stands for that of another thread */

int reply_cache_set_up(void **state);

#define REPLY_CACHE_TEST(title) TEST_WITH(title, reply_cache_set_up, campus_tear_down)

/*
 * Answers `query` by the fast path if it can, and otherwise by reply_cache_answer(). Returns the
 * reply's length, or 0 for a miss or a message that is not a query. `reply` must have room for
 * `path->cap` + DNS_NAME_HASH_STEP bytes. Any online RCU reader may call this with a cache of its
 * own.
 */
size_t reply_cache_exchange(struct reply_cache *cache, const struct proxy_context *context,
                            struct bytes query, const struct reply_cache_path *path, msec_t now,
                            uint8_t *reply, struct proxy_miss *miss);
