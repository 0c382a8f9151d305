/*
 * Asks questions on links (RFC 6762 5.2, 5.3 and 7), within each link's packet rate.
 *
 * A question exists only while someone is asking it, and once however many are. It is sent on
 * IPv4 and IPv6, each with its own back-off, so a family that becomes usable late still gets its
 * three tries. The cache's writer owns the querier; other threads may read only the counters.
 */
#pragma once

#include "base/rate.h"
#include "mdns/cache.h"
#include "mdns/io.h"

/* One party's interest in a question. It lives in that party's own memory. */
struct mdns_asker {
    /*
     * The cache has heard an answer, positive or negative. The callback may cancel its own asker
     * and no other; if it does not, the question goes on, now with known answers.
     */
    void (*answered)(struct mdns_asker *asker, msec_t now);
    struct mdns_question *question;
    struct cds_list_head in_question;
    msec_t asked_at; /* the first query that was of use to it, or MSEC_NEVER */
};

#define MDNS_QUERIER_COUNTERS(X)                                   \
    X(open_questions) /* now */                                    \
    X(packets_sent)                                                \
    X(questions_sent)                                              \
    X(rate_limited)          /* times that a packet had to wait */ \
    X(duplicates_suppressed) /* questions that another host asked for us */

struct mdns_querier_counters {
    MDNS_QUERIER_COUNTERS(COUNTER_FIELD)
};

struct mdns_querier;

/* `rates` gives each link's query packets a second, at least 1. */
struct mdns_querier *mdns_querier_new(struct timers *timers, const struct mdns_cache *cache,
                                      const struct mdns_io *io, const unsigned *rates,
                                      uint32_t link_count);

/* Every asker must have been cancelled. */
void mdns_querier_free(struct mdns_querier *querier);

const struct mdns_querier_counters *mdns_querier_counters(const struct mdns_querier *querier,
                                                          uint32_t link);

/* `name` is folded. The first packet goes when timers next run. False without memory. */
bool mdns_ask(struct mdns_querier *querier, uint32_t link, const struct dns_name *name,
              uint16_t type, struct mdns_asker *asker, msec_t now);

/* For one who joins a question that has backed off, and cannot wait for its next repeat. */
void mdns_ask_by(const struct mdns_asker *asker, msec_t deadline);

void mdns_cancel(struct mdns_asker *asker);

/* Whether the link has had the question since this asker came, and the time to answer it. */
bool mdns_was_asked(const struct mdns_asker *asker, msec_t now);

/* mdns_io.room() has become positive for a family. */
void mdns_querier_link_ready(struct mdns_querier *querier, uint32_t link, msec_t now);

/* The cache's mdns_news_fn. */
void mdns_querier_news(struct mdns_querier *querier, uint32_t link, const struct dns_name *name,
                       msec_t now);

/* Another host multicast this question with no known answers (RFC 6762 7.3). */
void mdns_querier_overheard(struct mdns_querier *querier, uint32_t link, enum ip_family family,
                            const struct dns_name *name, uint16_t type, msec_t now);
