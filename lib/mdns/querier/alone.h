/*
 * Decides which queries are sent alone, as the only question of their packet. Some devices ignore a
 * packet with two questions, some answer only the first, and some stop at a name that they cannot
 * parse. So silence shows little until a question has gone alone and bare, without known answers.
 *
 * A packet for each question is costly, so such queries wait in short queues of their own. One that
 * finds no place there, or waits too long, shares a packet like any other.
 *
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "mdns/querier/querier.h"

/* The queues, in the order in which they are served. */
enum mdns_alone_queue {
    /* These two get every other packet while other questions are waiting. */
    MDNS_ALONE_LIGHT,  /* for a client that has few questions open */
    MDNS_ALONE_LIKELY, /* for a busy client and a known name, or a question that is asked anew */
    MDNS_ALONE_SPARE,  /* gets only packets that no other question needs */
    MDNS_NOT_ALONE,    /* the query need not go alone */
    MDNS_TOO_COSTLY,   /* it should, but that would take too many packets in a big group */
};
#define MDNS_ALONE_QUEUES 3

/* Of the refreshes of many empty lists, one in this many goes alone. */
#define MDNS_ALONE_TURNS 32

/* A query that is due. */
struct mdns_due_query {
    const struct mdns_subject *subject;
    struct cds_list_head *interests;
    const struct mdns_choices *choices;
    const struct mdns_set *set; /* the cached records of the name, or NULL */
    size_t open_questions;      /* on the link */
    msec_t pace;
    unsigned tries;       /* earlier queries on this family */
    unsigned tries_alone; /* those that went alone, since an interest last joined */
    bool is_light;        /* some client that has few questions open is waiting */
    bool was_passed_over; /* an earlier question for the same records could not go alone */
};

/* Whether this is the first query, and a client is waiting for it. */
bool mdns_is_first_for_client(const struct mdns_due_query *query);

enum mdns_alone_queue mdns_alone_queue_for(const struct mdns_due_query *query, msec_t now);

/* Returns how long the query may wait in its queue. */
msec_t mdns_alone_patience(const struct mdns_due_query *query);

/* Whether a query that goes alone leaves out its known answers. */
bool mdns_goes_bare(const struct mdns_due_query *query);

/* Returns the spelling for this try. */
const struct dns_name *mdns_spelling_for(const struct mdns_due_query *query, bool is_alone,
                                         msec_t now);
