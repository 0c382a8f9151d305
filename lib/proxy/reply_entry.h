/*
 * Decides whether and where the reply cache keeps a reply, and fills in its entry. This header is
 * private to the reply cache, and only the thread that owns the reply cache may use it.
 */
#pragma once

#include "proxy/dependencies.h"
#include "proxy/reply_cache.h"

#define QUESTION_FIELDS_LEN 4

/* A parsed query, and where the reply cache has an entry for it. An entry may be stale. */
struct reply_lookup {
    struct reply_cache_query query;
    struct reply_cache_path path;
    uint32_t variant;   /* all else that the reply can depend on, for the side table */
    uint64_t side_hash; /* of the query, the client and the variant */
    bool is_multi_type; /* the query has extra types, so only the side table can have its reply */
    struct dns_type_list extra_types; /* those that are answered */
    struct reply_slot *main_slot;
    struct reply_slot *side_slot;
};

/* A reply that the answer function has just built. */
struct built_reply {
    const struct dependencies *dependencies;
    const struct proxy_question *question;
    const uint8_t *bytes;
    size_t len;          /* without OPT */
    uint64_t suppressed; /* how many records were left out of the reply */
};

/* The size limit of the reply to this query. */
static inline size_t reply_limit_of(const struct proxy *proxy,
                                    const struct reply_cache_query *query,
                                    const struct reply_cache_path *path)
{
    size_t limit = path->stream ? DNS_MESSAGE_MAX : MIN(query->udp_size, proxy->udp_size);
    return MIN(limit, path->cap);
}

/* The size limit of the reply, less its OPT record. */
static inline size_t reply_room_of(const struct proxy *proxy, const struct reply_cache_query *query,
                                   const struct reply_cache_path *path)
{
    return reply_limit_of(proxy, query, path) - query->opt_len;
}

/* Copies a reply into an entry, whose times the caller must set. NULL if it cannot be cached. */
struct cached_reply *reply_entry_store(struct reply_cache *reply_cache, const struct proxy *proxy,
                                       const struct reply_lookup *lookup,
                                       const struct built_reply *built);

/* Stores a copy of another reply cache's entry. */
void reply_entry_copy(struct reply_cache *reply_cache, const struct reply_lookup *lookup,
                      struct cached_reply *original);
