/* The campus with a small memo, which is asked as a worker would. */
#pragma once

#include "proxy/reply_cache.h"
#include "support/campus.h"

extern struct memo memo;

int memo_set_up(void **state);

#define MEMO_TEST(title) TEST_WITH(title, memo_set_up, campus_tear_down)

/*
 * The short way if it will do, and otherwise the general one. Returns 0 for a miss or no query.
 * `reply` has room for `path->cap` and a key's step. Any online RCU reader may call.
 */
size_t memo_exchange(struct memo *own, const struct proxy_context *context, struct bytes query,
                     const struct memo_path *path, msec_t now, uint8_t *reply,
                     struct proxy_miss *miss);
