/*
 * Publishes records of class IN on links: announces them, answers for them with their additional
 * records, and says goodbye (RFC 6762 5.4, 5.5, 6, 7, 8.3 and 10.1). mdns/responder/publisher.h
 * has the shared records, and mdns/responder/claim.h the unique ones.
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
#include "mdns/responder/tsr.h"

#define MDNS_PUBLISHED_MAX       262144 /* records on a link, with those that are still leaving */
#define MDNS_ASKED_SETS_MAX      256    /* record sets that one query is answered from */
#define MDNS_WAITING_QUERIES_MAX 31     /* queries that wait, on one link and family */
#define MDNS_UNSOLICITED_PER_MS  8      /* packets of announcements and goodbyes, over all links */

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

struct mdns_responder;

/* `rate` is each link's packets a second, at least 4. */
struct mdns_responder *mdns_responder_new(struct timers *timers, const struct mdns_io *io,
                                          struct link_tables *tables, unsigned rate,
                                          struct prng prng);

/* Frees the records too, with no goodbyes. */
void mdns_responder_free(struct mdns_responder *responder);

const struct mdns_responder_counters *
mdns_responder_counters(const struct mdns_responder *responder, uint32_t link);

/* Sets the layout of the TSR options that are read and sent. The default is TSR_FORMAT_APPLE. */
void mdns_responder_set_tsr_format(struct mdns_responder *responder, struct tsr_format format);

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
