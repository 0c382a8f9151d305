/* Fuzzes clients' queries. The reply cache must give the same bytes as the answer function. */
#include "fuzz.h"
#include "proxy/reply_cache.h"
#include "support/campus.h"

static int set_up(void **state)
{
    campus_set_up(state);
    campus.context.antispoof = antispoof_new();
    return 0;
}

static int tear_down(void **state)
{
    antispoof_free(campus.context.antispoof);
    return campus_tear_down(state);
}

void fuzz(struct reader *input)
{
    static _Alignas(CACHE_LINE) uint8_t memory[REPLY_CACHE_SIZE_MIN];
    static uint8_t buffer[DNS_MESSAGE_MAX + DNS_NAME_HASH_STEP];
    struct reply_cache reply_cache;
    fuzz_on_campus(set_up, tear_down);
    reply_cache_init(&reply_cache, memset(memory, 0, sizeof(memory)), sizeof(memory));
    announce(RR("_ipp._tcp.local", DNS_PTR, 4500, "<P._ipp._tcp.local>"),
             UNIQUE("P._ipp._tcp.local", DNS_SRV, 120, "0000 0000 0277 <p.local>"),
             UNIQUE("P._ipp._tcp.local", DNS_TXT, 4500, "12 'u=http://p.local/x'"),
             UNIQUE("p.local", DNS_A, 120, "(203.0.113.7)"),
             RR("a.local", DNS_CNAME, 120, "<p.local>"));
    mark_list_complete(0, "_ipp._tcp.local");
    for (struct piece piece; fuzz_next(input, &piece);) {
        struct reply_cache_path path = {
            .client = ip(CLIENT), .cap = DNS_MESSAGE_MAX, .stream = piece.choice & 1};
        struct proxy_request request;
        struct proxy_miss miss;
        struct reply_cache_query query;
        if (!proxy_accept(&campus.context, piece.bytes.data, piece.bytes.len, path.client,
                          path.stream, &request))
            continue;
        assert_false(load_u16(piece.bytes.data + 2) & DNS_QR);
        bool antispoof_on = piece.choice & 4;
        campus.proxy.antispoof = (struct antispoof_settings){.is_on = antispoof_on,
                                                             .secret_count = antispoof_on,
                                                             .rate = antispoof_on ? 5 : 0,
                                                             .slip = 2};
        if (antispoof_on && !antispoof_admits(&campus.context, &request, sim.now, 0))
            continue;
        struct bytes plain = reply_to(request, PROXY_ASK);
        size_t len = reply_cache_answer(&reply_cache, &campus.context, &request, sim.now, buffer,
                                        path.cap, &miss);
        assert_true(same_bytes(buffer, len, plain.data, plain.len));
        memcpy(buffer, piece.bytes.data, MIN(piece.bytes.len, DNS_MESSAGE_MAX));
        len = reply_cache_read(&reply_cache, buffer, piece.bytes.len, &query)
                  ? reply_cache_hit(&reply_cache, &campus.context, &query, &path, sim.now, buffer,
                                    &(uint64_t){0})
                  : 0;
        assert_true(len == 0 || same_bytes(buffer, len, plain.data, plain.len));
        fuzz_sent(plain.len > 0 ? plain
                                : reply_to(request, piece.choice & 2 ? PROXY_NODATA : PROXY_FAIL));
    }
}
