/*
 * The responder publishes records of class IN on links. It announces them, answers queries for them
 * with their additional records, and sends their goodbyes (RFC 6762 5.4, 5.5, 6, 7, 8.3 and 10.1).
 * Modules publish shared records with mdns/responder/publisher.h, and unique records with
 * mdns/responder/claim.h.
 *
 * IPv4 and IPv6 count as two interfaces. A query is answered on the family by which it came, and a
 * record is multicast at most once a second on each family. An answer, announcement or goodbye that
 * falls due within that second waits until the second is over.
 *
 * A response that has a name's TSR option has all of that name's records, because on a newer TSR
 * time Apple drops each cached record of the name that is not in the same packet. So for such a
 * name, the limit of one multicast a second applies to the name as a whole.
 *
 * Each link has one packet rate for all that the responder sends there. Unicast replies may use a
 * quarter of that rate, and unsolicited responses (announcements and goodbyes) half, so the rest is
 * always left for multicast answers. A multicast packet waits until the rate allows it. A unicast
 * reply does not wait: it is multicast instead or, for a legacy querier, dropped.
 *
 * A link with no records has no timer, and its messages are not parsed. One thread owns the
 * responder; in the daemon that is the control thread. Any thread may read the counters.
 */
#pragma once

#include "base/counter.h"
#include "base/prng.h"
#include "base/timer.h"
#include "dns/name.h"
#include "link/table.h"
#include "mdns/io.h"
#include "mdns/responder/tsr.h"

#define MDNS_PUBLISHED_MAX       262144 /* on a link, including withdrawn records not yet freed */
#define MDNS_ASKED_SETS_MAX      256    /* record sets that one query is answered from */
#define MDNS_WAITING_QUERIES_MAX 31     /* received queries that wait, on one link and family */
#define MDNS_UNSOLICITED_PER_MS  8      /* packets of announcements and goodbyes, over all links */

#define MDNS_RESPONDER_COUNTERS(X)                                                     \
    X(records)      /* published at present */                                         \
    X(goodbyes_due) /* at present; one for each record and family */                   \
    X(rejected)     /* records beyond the limit, or with no memory */                  \
    X(queries_matched)                                                                 \
    X(packets_sent)                                                                    \
    X(unicast_sent)          /* the part of packets_sent that was unicast */           \
    X(known_answers)         /* answers that the querier said it had */                \
    X(duplicates_suppressed) /* answers that another responder gave for us */          \
    X(rescues)               /* records that another responder gave too short a TTL */ \
    X(rate_limited)          /* times that a multicast packet had to wait */           \
    X(unicast_limited)       /* replies that were multicast instead, or dropped */     \
    X(not_held)              /* queries that found no slot to wait in */               \
    X(sets_left_out)         /* record sets beyond MDNS_ASKED_SETS_MAX */              \
    X(too_large)             /* times that a record did not fit a packet by itself */  \
    X(probes_sent)           /* packets */                                             \
    X(ties_lost)             /* to another host's probe */                             \
    X(defences)              /* answers to another host's probe */                     \
    X(challenges)            /* names probed again after a conflicting answer */       \
    X(probe_replies)         /* unicast responses that answered a QU probe */          \
    X(ignored)               /* other unicast responses; queries that no reply may go to */

struct mdns_responder_counters {
    MDNS_RESPONDER_COUNTERS(COUNTER_FIELD)
};

struct mdns_responder;

/* `rate` is each link's packets a second, and at least 4. Returns NULL if there is no memory. */
struct mdns_responder *mdns_responder_new(struct timers *timers, const struct mdns_io *io,
                                          struct link_tables *tables, unsigned rate,
                                          struct prng prng);

/*
 * Frees the responder with all records and claims, and sends no goodbyes. Its publishers must not
 * be used afterwards.
 */
void mdns_responder_free(struct mdns_responder *responder);

const struct mdns_responder_counters *
mdns_responder_counters(const struct mdns_responder *responder, uint32_t link);

/* Sets the layout of the TSR options that are read and sent. The default is TSR_FORMAT_APPLE. */
void mdns_responder_set_tsr_format(struct mdns_responder *responder, struct tsr_format format);

/*
 * Call this when a link has become usable on a family, or may have been connected to another
 * network. Announces the link's shared records, and probes for its claimed names again. Packets
 * that fell due while mdns_io.room() was 0 have been dropped.
 */
void mdns_responder_link_ready(struct mdns_responder *responder, uint32_t link,
                               enum ip_family family, msec_t now);

/* Handles any message that came to port 5353, by multicast or by unicast. */
void mdns_responder_receive(struct mdns_responder *responder, uint32_t link,
                            const struct mdns_peer *peer, const uint8_t *message, size_t len,
                            msec_t now);
