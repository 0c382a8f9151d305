/*
 * A round visits each member of a long list once, a slice at a time, so that prefetch does not hold
 * up the control thread. A round runs to its end on a timer of its own, and only a request starts
 * the next one.
 *
 * A big list stays complete for long after the last request. If it has hidden members, rounds that
 * ask nothing go on for that time, to hold the records that hide them.
 *
 * The rounds of a link's big lists also share out the members that the reply budget can reconfirm,
 * in proportion to the sizes of the lists. Each round begins at the member for which the previous
 * one had nothing left, so that every member has its turn.
 *
 * Only the control thread may call these functions.
 */
#pragma once

#include "mdns/querier/engine.h"

#define ROUND_SLICE 256 /* members that are visited at a time */

/* The most lists that can have rounds. The links share them by the rule in base/quota.h. */
#define ROUNDS_MAX 32768

/* A place in a list's set, which can be found again after earlier members have been removed. */
struct round_place {
    size_t index;
    uint32_t arrival; /* of the first record at or after the place */
};

/* The state of one list, which lasts from one round to the next. */
struct round {
    uint32_t link;
    struct dns_name name;
    bool is_watched;
    enum mdns_priority priority;
    bool is_refused;   /* a follow-up could not be started, so this round starts no more */
    bool is_stopped;   /* a member could not be reconfirmed, so this round reconfirms no more */
    bool has_hidden;   /* this round has met a member that is hidden from some client */
    bool only_holds;   /* no request started this round, so it must send no question */
    size_t credit;     /* the members that may still be reconfirmed */
    msec_t oldest;     /* the longest that a member has not been heard, in this round so far */
    msec_t was_oldest; /* the same for the whole of the previous round */

    /* Only rounds.c uses the rest. */
    struct rounds *all;
    struct table_entry entry;
    struct cds_list_head in_link;
    struct timer timer; /* for the next slice, or to hold again or to end this state */
    size_t size;        /* of the set when the round began */
    size_t left;        /* entries to visit; 0 between rounds */
    struct round_place next;
    struct round_place first; /* where the next round begins */
    msec_t requested_at;
    msec_t begun_at; /* of the last round that a request started */
    msec_t credited_at;
    msec_t due_at;   /* when more work is due, if the link's cache does not change */
    uint32_t serial; /* of the link's change log when the round began */
};

/*
 * Prefetches one member, and returns when it next needs a visit. The function must not commit a
 * cache.
 */
typedef msec_t round_visit_fn(struct rounds *rounds, struct round *round, struct mdns_record *ptr,
                              msec_t now);

struct rounds {
    struct mdns_engine *engine;
    round_visit_fn *visit;
    struct table table;
    struct link_table links;
    uint64_t booked; /* when the next slice may run, in 1/ROUND_SLICE ms */
};

/* Returns false if there is no memory. */
bool rounds_init(struct rounds *rounds, struct mdns_engine *engine, round_visit_fn *visit);
void rounds_free(struct rounds *rounds);

/*
 * Starts a round over the list, unless one is running, one began too recently, or nothing is due.
 * Sets `*next` to the time at which to request again. `name` must be folded. Returns false if there
 * is no room for the list's state.
 */
bool rounds_request(struct rounds *rounds, uint32_t link, const struct dns_name *name,
                    bool is_watched, msec_t now, msec_t *next);
