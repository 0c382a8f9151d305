/*
 * The mDNS engine owns the cache, the ncache, the querier and the reply budgets of all links, and
 * hands them the parts of each message that arrives. It knows links only by id, and sends through
 * `mdns_io`.
 *
 * One thread owns the engine and writes its cache; in the daemon that is the control thread. Any
 * thread may read the counters.
 */
#pragma once

#include "mdns/cache/ncache.h"
#include "mdns/querier/bare_names.h"
#include "mdns/querier/lists.h"
#include "mdns/querier/nsec_filter.h"
#include "mdns/timing.h"

#define MDNS_RECEIVE_COUNTERS(X)                                            \
    X(responses_received)                                                   \
    X(queries_received)                                                     \
    X(ignored)           /* wrong opcode, RCODE or source port */           \
    X(malformed)         /* messages cut short; earlier records are kept */ \
    X(bad_records)       /* skipped; the other records are kept */          \
    X(nsecs_ignored)     /* wrong or doubtful; see nsec_filter.h */         \
    X(ttls_capped)       /* records heard with a TTL above MDNS_TTL_MAX */  \
    X(bare_name_clashes) /* addresses of a bare name that gave way */       \
    X(failures_observed) /* records that left two queries unanswered */

struct mdns_receive_counters {
    MDNS_RECEIVE_COUNTERS(COUNTER_FIELD)
};

struct mdns_engine {
    struct timers *timers;
    struct link_tables *link_tables;
    struct mdns_timing timing; /* MDNS_TIMING_DEFAULT until the caller sets it */
    struct mdns_cache *cache;
    struct mdns_ncache ncache;
    struct mdns_change_log change_log; /* of the cache and the ncache */
    struct mdns_observer observer;     /* of the cache */
    struct mdns_querier *querier;
    struct mdns_budget budget;
    struct mdns_lists lists;
    struct mdns_nsec_filter nsec_filter;
    struct mdns_host_owners host_owners;
    bool is_learning; /* a record that the cache drops meanwhile is evicted, not expired */
    struct link_table counters;
    /* Numbers other hosts' queries, for mdns_record.known_in. */
    uint32_t query_serial;
};

/*
 * `total` limits the whole cache, and at first each link too. Returns false if there is no memory.
 */
bool mdns_engine_init(struct mdns_engine *engine, struct timers *timers, const struct mdns_io *io,
                      struct link_tables *tables, struct mdns_limits total);
void mdns_engine_free(struct mdns_engine *engine);

static inline struct mdns_receive_counters *mdns_engine_counters(const struct mdns_engine *engine,
                                                                 uint32_t link)
{
    return LINK_ITEM(&engine->counters, struct mdns_receive_counters, link);
}

/*
 * Removes the link's ncache entries, and restarts the back-off of its open questions. The call is
 * an RCU quiescent point.
 */
void mdns_restart_queries(struct mdns_engine *engine, uint32_t link, msec_t now);

/* Like mdns_restart_queries(), but also removes all of the link's records. */
void mdns_forget_link(struct mdns_engine *engine, uint32_t link, msec_t now);

/*
 * Handles a message that was sent to the mDNS group on `link`. Do not pass unicast responses: the
 * querier never asks for one, so they must be ignored (RFC 6762 6).
 */
void mdns_receive(struct mdns_engine *engine, uint32_t link, const struct mdns_peer *peer,
                  const uint8_t *message, size_t len, msec_t now);
