/*
 * One question to one link, and the rules for when it has been answered.
 *
 * An inquiry lives in its owner's memory and shares the owner's timer, which it makes due whenever
 * mdns_link_query_check() might say something new. The owner decides when to give up.
 */
#pragma once

#include "mdns/querier/engine.h"

enum mdns_progress {
    MDNS_PENDING,
    MDNS_ANSWERED, /* by records or an NSEC; a gathered set is whole */
    MDNS_QUIET,    /* the time for gathering has brought nothing, but a repeat still may */
    MDNS_ABSENT,   /* whoever could have answered is known to be there, and has not */
};

struct mdns_link_query {
    /* The owner sets these, and the asker's `wake`, `load`, `purpose` and `patient`. */
    struct mdns_asker asker;
    bool gathers;   /* for answers from every device, not only the first */
    bool continues; /* it has no deadline, so a question that has backed off will do */

    bool was_empty;      /* when last asked, not long ago */
    msec_t answered_at;  /* first; MSEC_NEVER until then */
    msec_t name_seen_at; /* likewise */
};

/* `name` is folded. False without memory. */
bool mdns_link_query_start(struct mdns_engine *engine, struct mdns_link_query *query, uint32_t link,
                           const struct dns_name *name, uint16_t type, msec_t now);

enum mdns_progress mdns_link_query_check(struct mdns_engine *engine, struct mdns_link_query *query,
                                         msec_t now);

/* Stops asking, and notes what was learned. With MDNS_PENDING that is nothing. */
void mdns_link_query_end(struct mdns_engine *engine, struct mdns_link_query *query,
                         enum mdns_progress progress, msec_t now);

/* Notes that a shared set is whole as it stands. */
void mdns_mark_complete(struct mdns_engine *engine, const struct mdns_subject *subject, msec_t now);
