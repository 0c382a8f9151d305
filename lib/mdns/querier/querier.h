/*
 * Asks questions on links (RFC 6762 5.2, 5.3 and 7), within each link's packet rate.
 *
 * A question exists only while someone is asking it, and once however many are. It is sent on
 * IPv4 and IPv6, each with its own back-off, so a family that becomes usable late still gets its
 * three tries.
 *
 * When there is more to ask than the rate allows, those who ask least go first: a question is
 * ranked by how many others its asker has open on the link, and a repeat comes after first tries.
 *
 * The cache's writer owns the querier; other threads may read only the counters.
 */
#pragma once

#include "base/rate.h"
#include "mdns/cache/cache.h"
#include "mdns/io.h"

struct mdns_subject {
    uint32_t link;
    uint16_t type;
    struct dns_name name; /* folded */
};

/* One party's interest in a question. It lives in that party's own memory. */
struct mdns_asker {
    /* The party sets these. */
    struct timer *wake;      /* made due whenever the question is sent, or its name is heard */
    size_t load;             /* the party's other questions on this link */
    uint8_t purpose;         /* for mdns_find_asker(); 0 if nobody will look */
    bool patient;            /* the first query may wait a moment for others to share its packet */
    bool asks_for_addresses; /* while the name has no address, ask for both kinds as well */

    const struct mdns_subject *subject; /* NULL once cancelled */
    struct cds_list_head in_question;
    msec_t asked_at;               /* the first query that was of use to it, or MSEC_NEVER */
    unsigned queries[IP_FAMILIES]; /* since it came */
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

/* Each link starts with a rate of one query packet a second. NULL without memory. */
struct mdns_querier *mdns_querier_new(struct timers *timers, const struct mdns_cache *cache,
                                      const struct mdns_io *io, struct link_tables *tables);

/* Every asker must have been cancelled. */
void mdns_querier_free(struct mdns_querier *querier);

const struct mdns_querier_counters *mdns_querier_counters(const struct mdns_querier *querier,
                                                          uint32_t link);

/* False without memory. */
bool mdns_querier_set_rate(struct mdns_querier *querier, uint32_t link, unsigned rate);

/* `name` is folded. The first packet goes when timers next run. False without memory. */
bool mdns_ask(struct mdns_querier *querier, uint32_t link, const struct dns_name *name,
              uint16_t type, struct mdns_asker *asker, msec_t now);

/* Brings the next repeat forward to `deadline`, or as near to it as a second's gap allows. */
void mdns_ask_by(const struct mdns_asker *asker, msec_t deadline);

/* If the next repeat is not due by `deadline`, sends it now, and counts answers' delay from it. */
void mdns_ask_again_if_late(const struct mdns_asker *asker, msec_t deadline, msec_t now);

/* Someone with this load now depends on the question too. */
void mdns_promote(const struct mdns_asker *asker, size_t load);

void mdns_cancel(struct mdns_asker *asker);

struct mdns_asker *mdns_find_asker(struct mdns_querier *querier, uint32_t link,
                                   const struct dns_name *name, uint16_t type, uint8_t purpose);

/* Whether the link has had the question since this asker came, and the time to answer it. */
bool mdns_was_asked(const struct mdns_asker *asker, msec_t now);

/*
 * The time from which every device's ordinary delay is to be counted; MSEC_NEVER before the first
 * query. It may lie ahead: one family may be yet to go, or responders were told to hold back.
 */
msec_t mdns_answers_due_from(const struct mdns_asker *asker);

static inline unsigned mdns_times_asked(const struct mdns_asker *asker)
{
    return MAX(asker->queries[IP_V4], asker->queries[IP_V6]);
}

/* False while the link takes no message at all. */
bool mdns_can_ask(const struct mdns_querier *querier, uint32_t link);

/* mdns_io.room() has become positive for a family. */
void mdns_querier_link_ready(struct mdns_querier *querier, uint32_t link, msec_t now);

/* The link may have other answers now: each open question starts its back-off again. */
void mdns_querier_restart(struct mdns_querier *querier, uint32_t link, msec_t now);

/* The cache has heard records of this name. */
void mdns_querier_name_heard(struct mdns_querier *querier, uint32_t link,
                             const struct dns_name *name, msec_t now);

/* Another host multicast this question with no known answers (RFC 6762 7.3). */
void mdns_querier_overheard(struct mdns_querier *querier, uint32_t link, enum ip_family family,
                            const struct dns_name *name, uint16_t type, msec_t now);
