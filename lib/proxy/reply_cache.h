/*
 * One thread's memo of the answer function: replies in wire form, so that a repeated question costs
 * one look-up and one copy. It gives exactly the bytes, and the counts, that proxy_answer() would.
 *
 * It keeps only what came from one link's records, whatever the question's case, ID or EDNS, so
 * names that do not exist push nothing out. An entry ends when a TTL in it would count down, or
 * when the link's journal shows a change at a name that it was made from.
 *
 * A burst is taken in three passes, reply_cache_read(), reply_cache_preload() and
 * reply_cache_hit(), so that the processor waits for memory once for all of its queries. Nothing
 * here locks or allocates.
 */
#pragma once

#include "dns/key.h"
#include "proxy/answer.h"
#include "proxy/reply_table.h"

#define REPLY_CACHE_SIZE_LEAST (64U << 10)

struct reply_cache {
    struct reply_table table;
    dns_key_fn *make_key;
    struct dns_key_secret secret;
};

/* As for reply_table_init(). */
void reply_cache_init(struct reply_cache *reply_cache, void *memory, size_t size);

struct reply_cache_query {
    uint64_t hash;
    uint16_t type;
    uint16_t udp_size;
    uint8_t name_len;
    bool edns;
    bool dnssec_ok;
    bool has_cookie;
    uint8_t opt_len; /* in the reply */
    _Alignas(DNS_KEY_STEP) uint8_t key[DNS_KEY_SIZE];
};

/* False if the message is not a plain query. DNS_KEY_STEP bytes past its end must be readable. */
bool reply_cache_read(const struct reply_cache *reply_cache, const uint8_t *message, size_t len,
                      struct reply_cache_query *query);

/* Starts to load the entry's first line or, with `remaining_lines`, its others. */
void reply_cache_preload(const struct reply_cache *reply_cache,
                         const struct reply_cache_query *query, bool remaining_lines);

/* The way that a query came. */
struct reply_cache_path {
    const struct ip_addr *client;
    size_t cap; /* as for proxy_answer() */
    bool stream;
};

/*
 * Counts the query, turns `message` into its reply, and returns the length; `*sum` is then as from
 * checksum_native(). Returns 0, with nothing done, if the query is for reply_cache_answer().
 */
size_t reply_cache_hit(struct reply_cache *reply_cache, const struct proxy_context *context,
                       const struct reply_cache_query *query, const struct reply_cache_path *path,
                       msec_t now, uint8_t *message, uint64_t *sum);

/* proxy_answer() with PROXY_ASK, which keeps the reply if it can. For an online RCU reader. */
size_t reply_cache_answer(struct reply_cache *reply_cache, const struct proxy_context *context,
                          const struct proxy_request *request, msec_t now, uint8_t *buffer,
                          size_t cap, struct proxy_miss *miss);
