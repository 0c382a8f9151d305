/*
 * The reply cache: replies of the answer function in wire form, so that a repeated question costs
 * one look-up and one copy. A hit gives exactly the bytes that proxy_answer() would, and adds to
 * the same counters.
 *
 * An entry holds an answer, a denial or a truncated reply that was made from the records of a link
 * or of a group. It becomes invalid when a TTL in it would count down, or when the change log shows
 * a change at a name that it depends on (see dependencies.h). There are two tables:
 *
 * - The main table has the replies whose number the links' records limit. One entry serves its
 *   question in any letter case, with any ID, and with or without EDNS.
 * - The small side table has the replies of which a client could cause any number: denials of names
 *   that do not exist, rare types, unusual EDNS sizes, and group answers that differ from client to
 *   client. An entry there serves one client. So queries for random names evict nothing from the
 *   main table. Replies with an Extended DNS Error, and those to queries with extra types, are
 *   kept here too.
 *
 * There are two ways in. The fast path works on the unparsed message: reply_cache_read(),
 * reply_cache_preload() and reply_cache_hit(). A worker runs each of the three over a whole burst
 * of packets, so that the memory loads of all the queries overlap. A query that the fast path does
 * not answer is parsed and given to reply_cache_answer(), which also fills the cache.
 *
 * Each reply cache belongs to one thread, which must be an online RCU reader. Nothing here locks or
 * allocates.
 */
#pragma once

#include "dns/name_hash.h"
#include "proxy/answer.h"
#include "proxy/reply_table.h"

#define REPLY_CACHE_SIZE_MIN (64U << 10)

struct reply_cache {
    struct reply_table table; /* the main table, at the start of the memory */
    struct reply_table side_table;
    /* The entry that the last reply_cache_answer() used or stored, or NULL. */
    struct cached_reply *last_entry;
    dns_name_hash_fn *make_key; /* the fastest implementation that this processor has */
    struct dns_name_hash_secret secret;
};

/*
 * `memory` is `size` zeroed bytes, aligned to a cache line, and stays the caller's to free. `size`
 * is at least REPLY_CACHE_SIZE_MIN.
 */
void reply_cache_init(struct reply_cache *reply_cache, void *memory, size_t size);

/* What the reply cache needs to know about a query. */
struct reply_cache_query {
    uint64_t hash; /* of the key and the type */
    uint16_t type;
    uint16_t udp_size; /* the longest UDP reply that the client accepts */
    uint8_t name_len;
    bool edns;
    bool dnssec_ok;
    bool has_cookie;
    uint8_t opt_len; /* the length of the reply's OPT record; 0 without EDNS */
    /* The question's name, folded. */
    _Alignas(DNS_NAME_HASH_STEP) uint8_t key[DNS_NAME_HASH_KEY_SIZE];
};

/*
 * Fills in `query` from a message, and starts to load its hash bucket. Returns false unless the
 * message is a standard query with one question of class IN and at most an OPT record, which has no
 * LLQ, padding or RFC 10029 option. DNS_NAME_HASH_STEP bytes past the end of the message must be
 * readable.
 */
bool reply_cache_read(const struct reply_cache *reply_cache, const uint8_t *message, size_t len,
                      struct reply_cache_query *query);

/*
 * Starts to load the query's entry into the CPU's cache: the entry's first cache line or, with
 * `remaining_lines`, the lines after the first. This affects only speed.
 */
void reply_cache_preload(const struct reply_cache *reply_cache,
                         const struct reply_cache_query *query, bool remaining_lines);

/* Who sent a query, and over what transport. */
struct reply_cache_path {
    const struct ip_addr *client;
    size_t cap;  /* the longest message that the transport can carry */
    bool stream; /* TCP or TLS */
};

/*
 * On a hit, counts the query, overwrites `message` with the reply, and returns the reply's length.
 * `message` must have room for `path->cap` bytes. `*sum` is set to the reply's checksum, in the
 * form that checksum_native() gives.
 *
 * Returns 0, with the message and the counters unchanged, if the query must go to
 * reply_cache_answer().
 */
size_t reply_cache_hit(struct reply_cache *reply_cache, const struct proxy_context *context,
                       const struct reply_cache_query *query, const struct reply_cache_path *path,
                       msec_t now, uint8_t *message, uint64_t *sum);

/*
 * Answers a parsed query as proxy_answer() does with PROXY_ASK. Uses a valid entry if there is one;
 * otherwise calls proxy_answer(), and stores the reply if it can be cached.
 */
size_t reply_cache_answer(struct reply_cache *reply_cache, const struct proxy_context *context,
                          const struct proxy_request *request, msec_t now, uint8_t *buffer,
                          size_t cap, struct proxy_miss *miss);

/*
 * These two hand a reply that was costly to build from one thread's reply cache to another's.
 *
 * reply_cache_export() copies the entry of the last reply_cache_answer() to `bytes`, and returns
 * its size. It returns 0 if that reply was not cached, or if the entry is larger than `cap`.
 *
 * reply_cache_import() stores the copy. `request` and `cap` must be those that the reply was built
 * for, and `proxy` must be the configuration that it was built from. `bytes` is aligned to 8.
 */
size_t reply_cache_export(const struct reply_cache *reply_cache, void *bytes, size_t cap);
void reply_cache_import(struct reply_cache *reply_cache, const struct proxy *proxy,
                        const struct proxy_request *request, size_t cap, void *bytes);
