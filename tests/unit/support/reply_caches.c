#include "support/reply_caches.h"

#include "net/checksum.h"

struct reply_cache reply_cache;
struct reply_cache second_reply_cache;

int reply_cache_set_up(void **state)
{
    static _Alignas(CACHE_LINE) uint8_t memory[2][REPLY_CACHE_SIZE_MIN];
    memset(memory, 0, sizeof(memory));
    reply_cache_init(&reply_cache, memory[0], sizeof(memory[0]));
    reply_cache_init(&second_reply_cache, memory[1], sizeof(memory[1]));
    return campus_set_up(state);
}

size_t reply_cache_exchange(struct reply_cache *cache, const struct proxy_context *context,
                            struct bytes query, const struct reply_cache_path *path, msec_t now,
                            uint8_t *reply, struct proxy_miss *miss)
{
    struct reply_cache_query parsed;
    struct proxy_request request;
    uint64_t sum = 0;
    size_t len = 0;
    miss->prefetch = false;
    memcpy(reply, query.data, query.len);
    if (reply_cache_read(cache, reply, query.len, &parsed)) {
        reply_cache_preload(cache, &parsed, true);
        len = reply_cache_hit(cache, context, &parsed, path, now, reply, &sum);
    }
    if (len > 0) {
        assert_int_equal(checksum_fold(sum), checksum_fold(checksum_native(reply, len)));
        return len;
    }
    assert_memory_equal(reply, query.data, query.len);
    if (!proxy_accept(context, query.data, query.len, path->client, path->stream, &request))
        return 0;
    return reply_cache_answer(cache, context, &request, now, reply, path->cap, miss);
}
