/*
 * A scan visits each member of a long list once, a slice at a time, so that prefetch does not hold
 * up the control thread. A scan runs to its end on a timer of its own, and only a request starts
 * the next one.
 *
 * A big list stays complete for long after the last request. If it has hidden members, scans that
 * ask nothing go on for that time, to hold the records that hide them.
 *
 * The scans of a link's big lists also share out the members that the reply budget can reconfirm,
 * in proportion to the sizes of the lists. Each scan begins at the member for which the previous
 * one had nothing left, so that every member has its turn.
 *
 * Only the control thread may call these functions.
 */
#pragma once

#include "mdns/querier/engine.h"

#define SCAN_SLICE 256 /* members that are visited at a time */

/* The most lists that can have scans. The links share them by the rule in base/quota.h. */
#define SCANS_MAX 32768

/* A place in a list's set, which can be found again after earlier members have been removed. */
struct scan_place {
    size_t index;
    uint32_t arrival; /* of the first record at or after the place */
};

/* The state of one list, which lasts from one scan to the next. */
struct scan {
    uint32_t link;
    struct dns_name name;
    bool is_watched;
    enum mdns_priority priority;
    bool is_refused;   /* a follow-up could not be started, so this scan starts no more */
    bool is_stopped;   /* a member could not be reconfirmed, so this scan reconfirms no more */
    bool has_hidden;   /* this scan has met a member that is hidden from some client */
    bool only_holds;   /* no request started this scan, so it must send no question */
    size_t credit;     /* the members that may still be reconfirmed */
    msec_t oldest;     /* the longest that a member has not been heard, in this scan so far */
    msec_t was_oldest; /* the same for the whole of the previous scan */

    /* Only scans.c uses the rest. */
    struct scans *all;
    struct table_entry entry;
    struct cds_list_head in_link;
    struct timer timer; /* for the next slice, or to hold again or to end this state */
    size_t size;        /* of the set when the scan began */
    size_t left;        /* entries to visit; 0 between scans */
    struct scan_place next;
    struct scan_place first; /* where the next scan begins */
    msec_t requested_at;
    msec_t begun_at; /* of the last scan that a request started */
    msec_t credited_at;
    msec_t due_at;   /* when more work is due, if the link's cache does not change */
    uint32_t serial; /* of the link's change log when the scan began */
};

/*
 * Prefetches one member, and returns when it next needs a visit. The function must not commit a
 * cache.
 */
typedef msec_t scan_visit_fn(struct scans *scans, struct scan *scan, struct mdns_record *ptr,
                             msec_t now);

struct scans {
    struct mdns_engine *engine;
    scan_visit_fn *visit;
    struct table table;
    struct link_table links;
    uint64_t booked; /* when the next slice may run, in 1/SCAN_SLICE ms */
};

/* Returns false if there is no memory. */
bool scans_init(struct scans *scans, struct mdns_engine *engine, scan_visit_fn *visit);
void scans_free(struct scans *scans);

/*
 * Starts a scan over the list, unless one is running, one began too recently, or nothing is due.
 * Sets `*next` to the time at which to request again. `name` must be folded. Returns false if there
 * is no room for the list's state.
 */
bool scans_request(struct scans *scans, uint32_t link, const struct dns_name *name, bool is_watched,
                   msec_t now, msec_t *next);
