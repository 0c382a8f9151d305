/*
 * Publishes records of class IN on links: announces them, answers for them with their additional
 * records, and says goodbye (RFC 6762 5.4, 5.5, 6, 7, 8.3 and 10.1). Those published here are
 * shared; mdns/responder/claim.h has the unique ones.
 *
 * IPv4 and IPv6 count as two interfaces: a query is answered on the family that it came by, and a
 * record is multicast at most once a second on each. What falls due within that second, a goodbye
 * included, waits for its end.
 *
 * Each link has one packet rate for all that the responder sends there. Unicast replies may take a
 * quarter of it, and announcements and goodbyes half, so the rest is always there for multicast
 * answers. Multicast waits for its turn. A unicast reply does not: it is multicast instead or, for
 * a legacy querier, dropped.
 *
 * A link with no records has no timer, and its messages are not read. One thread owns the
 * responder; other threads may read only the counters.
 */
#pragma once

#include "base/counter.h"
#include "base/prng.h"
#include "base/timer.h"
#include "dns/name.h"
#include "link/table.h"
#include "mdns/io.h"

#define MDNS_PUBLISHED_MAX  262144 /* records on a link, with those that are still leaving */
#define MDNS_ASKED_SETS_MAX 256    /* record sets that one query is answered from */
#define MDNS_HELD_MAX       31     /* queries that wait, on one link and family */
#define MDNS_NOTICES_PER_MS 8      /* packets of announcements and goodbyes, over all links */

#define MDNS_RESPONDER_COUNTERS(X)                                                             \
    X(records)      /* now published */                                                        \
    X(goodbyes_due) /* now; one for each record and family */                                  \
    X(rejected)     /* records beyond the limit, or with no memory */                          \
    X(queries_matched)                                                                         \
    X(packets_sent)                                                                            \
    X(unicast_sent)          /* of those packets */                                            \
    X(known_answers)         /* answers that the querier said it had */                        \
    X(duplicates_suppressed) /* answers that another responder gave for us */                  \
    X(rescues)               /* records that another responder gave too short a TTL */         \
    X(rate_limited)          /* times that a multicast packet had to wait */                   \
    X(unicast_limited)       /* replies that were multicast instead, or dropped */             \
    X(not_held)              /* queries that could not wait, and got a plain answer */         \
    X(sets_left_out)         /* beyond the limit for one query */                              \
    X(too_large)             /* times that a record did not fit a packet by itself */          \
    X(probes_sent)           /* packets */                                                     \
    X(ties_lost)             /* to another host's probe */                                     \
    X(defences)              /* answers to another host's probe */                             \
    X(challenges) /* names that were probed again, since another host had answered for them */ \
    X(ignored)    /* unicast responses; queries that no reply may go to */

struct mdns_responder_counters {
    MDNS_RESPONDER_COUNTERS(COUNTER_FIELD)
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): in the order of a record. */
struct mdns_offer {
    const struct dns_name *name;
    uint16_t type;
    uint32_t ttl;         /* at least 1 */
    const uint8_t *rdata; /* well formed, with its names expanded */
    uint16_t len;
};

struct mdns_responder;
struct mdns_published;

/* `rate` is each link's packets a second, at least 4. */
struct mdns_responder *mdns_responder_new(struct timers *timers, const struct mdns_io *io,
                                          struct link_tables *tables, unsigned rate,
                                          struct prng prng);

/* Frees the records too, with no goodbyes. */
void mdns_responder_free(struct mdns_responder *responder);

const struct mdns_responder_counters *
mdns_responder_counters(const struct mdns_responder *responder, uint32_t link);

/*
 * Copies the record, and announces it when timers next run. NULL if it is rejected.
 *
 * A record that differs from a published one only in TTL or letter case is that record: it gets
 * the same handle and the new TTL, and stays until it has been withdrawn as often as it was
 * published.
 */
struct mdns_published *mdns_publish(struct mdns_responder *responder, uint32_t link,
                                    const struct mdns_offer *offer, msec_t now);

/* Caches may have it from an earlier run, so it gets a goodbye even if it is never sent. */
void mdns_inherit(struct mdns_published *record);

/* The handle of a published record, or NULL. */
struct mdns_published *mdns_find_published(struct mdns_responder *responder, uint32_t link,
                                           const struct mdns_offer *offer);

/* The same as the next, with no goodbye: another responder has taken the record over. */
void mdns_abandon(struct mdns_published *record, msec_t now);

/* Ends the handle. A goodbye follows on each family that the record was multicast on. */
void mdns_withdraw(struct mdns_published *record, msec_t now);

/*
 * The link has become usable on this family, or may be another link than it was: announces all its
 * records, and probes its names again. Whatever fell due while mdns_io.room() was 0 has been
 * dropped.
 */
void mdns_responder_link_ready(struct mdns_responder *responder, uint32_t link,
                               enum ip_family family, msec_t now);

/* Any message that came to port 5353, by multicast or unicast. */
void mdns_responder_receive(struct mdns_responder *responder, uint32_t link,
                            const struct mdns_peer *peer, const uint8_t *message, size_t len,
                            msec_t now);
