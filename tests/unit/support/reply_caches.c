#include "support/reply_caches.h"

#include "net/checksum.h"

struct memo memo;

int memo_set_up(void **state)
{
    static _Alignas(CACHE_LINE) uint8_t memory[MEMO_SIZE_LEAST];
    memset(memory, 0, sizeof(memory));
    memo_init(&memo, memory, sizeof(memory));
    return campus_set_up(state);
}

size_t memo_exchange(struct memo *own, const struct proxy_context *context, struct bytes query,
                     const struct memo_path *path, msec_t now, uint8_t *reply,
                     struct proxy_miss *miss)
{
    struct memo_query read;
    struct proxy_request request;
    uint64_t sum = 0;
    size_t len = 0;
    miss->upkeep = false;
    memcpy(reply, query.data, query.len);
    if (memo_read(own, reply, query.len, &read)) {
        memo_fetch(own, &read, true);
        len = memo_reply(own, context, &read, path, now, reply, &sum);
    }
    if (len > 0) {
        assert_int_equal(checksum_fold(sum), checksum_fold(checksum_native(reply, len)));
        return len;
    }
    assert_memory_equal(reply, query.data, query.len);
    if (!proxy_accept(context, query.data, query.len, path->client, path->stream, &request))
        return 0;
    return memo_answer(own, context, &request, now, reply, path->cap, miss);
}
