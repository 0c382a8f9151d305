/*
 * A link query is our question to one link, with the rules that decide when it has been answered.
 *
 * A link query lives in its caller's memory and uses the caller's timer. It makes that timer due
 * whenever mdns_link_query_check() might return something new. The caller decides when to give up.
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "mdns/querier/engine.h"

enum mdns_progress {
    MDNS_PENDING,
    MDNS_ANSWERED, /* by records or an NSEC; a gathered set is complete */
    MDNS_QUIET,    /* nothing came in the time for gathering, but a repeat may bring something */
    MDNS_ABSENT,   /* the host is present but did not answer, or an empty list is still empty */
};

struct mdns_link_query {
    /* The caller sets these, and the caller's part of the interest except `asks_for_addresses` and
     * `patience`. */
    struct mdns_interest interest;
    bool gathers;   /* wait for answers from every device, not only for the first */
    bool continues; /* the caller has no deadline, so it may join a question that has backed off */

    bool was_empty;      /* the list was empty when the link was last asked, not long ago */
    msec_t answered_at;  /* when the first answer was seen; MSEC_NEVER until then */
    msec_t name_seen_at; /* when the name was first seen to exist; MSEC_NEVER until then */
};

/* Starts asking. `name` must be folded. Returns false if there is no memory. */
bool mdns_link_query_start(struct mdns_engine *engine, struct mdns_link_query *query, uint32_t link,
                           const struct dns_name *name, uint16_t type, msec_t now);

/* Starts `copy` with all the progress of the running `query`, but with the timer `wake`. */
void mdns_link_query_copy(struct mdns_link_query *copy, const struct mdns_link_query *query,
                          struct timer *wake);

/* Returns how far the query has come. Call it whenever the caller's timer fires. */
enum mdns_progress mdns_link_query_check(struct mdns_engine *engine, struct mdns_link_query *query,
                                         msec_t now);

/* Stops asking, and puts what `progress` shows into the ncache. MDNS_PENDING shows nothing. */
void mdns_link_query_end(struct mdns_engine *engine, struct mdns_link_query *query,
                         enum mdns_progress progress, msec_t now);

/* Puts a completeness entry into the ncache: the cached records are the whole shared set. */
void mdns_mark_complete(struct mdns_engine *engine, const struct mdns_subject *subject, msec_t now);
