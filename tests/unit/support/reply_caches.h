/* The campus with a small memo, which is asked as a worker would. */
#pragma once

#include "proxy/reply_cache.h"
#include "support/campus.h"

extern struct reply_cache reply_cache;

int reply_cache_set_up(void **state);

#define REPLY_CACHE_TEST(title) TEST_WITH(title, reply_cache_set_up, campus_tear_down)

/*
 * The short way if it will do, and otherwise the general one. Returns 0 for a miss or no query.
 * `reply` has room for `path->cap` and a key's step. Any online RCU reader may call.
 */
size_t reply_cache_exchange(struct reply_cache *cache, const struct proxy_context *context,
                            struct bytes query, const struct reply_cache_path *path, msec_t now,
                            uint8_t *reply, struct proxy_miss *miss);
