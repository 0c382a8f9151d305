/*
 * Multicast DNS on a set of links: takes each message that arrives and hands its parts to the
 * cache and the querier. It knows links only by number, and reaches them through `mdns_io`.
 *
 * One thread owns the engine and is the cache's writer. Any thread may read the counters.
 */
#pragma once

#include "mdns/cache/ncache.h"
#include "mdns/querier/querier.h"
#include "mdns/timing.h"

#define MDNS_RECEIVE_COUNTERS(X)                                                 \
    X(responses_received)                                                        \
    X(queries_received)                                                          \
    X(ignored)           /* wrong opcode, RCODE or source port */                \
    X(malformed)         /* messages that broke off; earlier records are kept */ \
    X(bad_records)       /* skipped; their neighbours are kept */                \
    X(failures_observed) /* records that left two queries unanswered */

struct mdns_receive_counters {
    MDNS_RECEIVE_COUNTERS(COUNTER_FIELD)
};

struct mdns_engine {
    struct timers *timers;
    struct link_tables *link_tables;
    struct mdns_timing timing; /* the defaults, until the owner sets it */
    struct mdns_cache *cache;
    struct mdns_ncache ncache;
    struct mdns_change_log change_log; /* of the records and the lasting notes */
    struct mdns_observer observer;     /* of the cache */
    struct mdns_querier *querier;
    struct link_table counters;
    uint32_t query_serial;
};

/* False without memory. */
bool mdns_engine_init(struct mdns_engine *engine, struct timers *timers, const struct mdns_io *io,
                      struct link_tables *tables, struct mdns_limits total);
void mdns_engine_free(struct mdns_engine *engine);

static inline struct mdns_receive_counters *mdns_engine_counters(const struct mdns_engine *engine,
                                                                 uint32_t link)
{
    return LINK_ITEM(&engine->counters, struct mdns_receive_counters, link);
}

/* Forgets what asking the link has shown, and asks its open questions anew. A quiescent point. */
void mdns_forget_asking(struct mdns_engine *engine, uint32_t link, msec_t now);

/* The same, and all that the link has said. */
void mdns_forget_link(struct mdns_engine *engine, uint32_t link, msec_t now);

/*
 * A message that was sent to the mDNS group on `link`. Unicast responses are not for this
 * function: we never ask for one, so they must be ignored (RFC 6762 6).
 */
void mdns_receive(struct mdns_engine *engine, uint32_t link, const struct mdns_peer *peer,
                  const uint8_t *message, size_t len, msec_t now);
