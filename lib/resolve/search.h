/*
 * A search asks one link, or all links of a group, the question of a unicast client. The search
 * ends when the answer is complete or the links have been silent for long enough (RFC 8766 5.6).
 *
 * Clients that would get the same answer share one search, and therefore one deadline. A reload
 * does not move the deadline. The searches of a big group are paced (see resolve/pacer.h).
 *
 * Only the control thread may call these functions.
 */
#pragma once

#include "base/table.h"
#include "resolve/pacer.h"
#include "resolve/prefetch.h"

enum search_outcome {
    SEARCH_ANSWERED,  /* the cache holds the answer */
    SEARCH_ABSENT,    /* denied early: the host lacks the type, or an empty list stayed empty */
    SEARCH_SILENT,    /* the links were asked, and had not answered by the deadline */
    SEARCH_NOT_ASKED, /* the rate limit, or a port that is down, kept the question off a link */
};

/* The state of a search on one of its links. */
struct search_part {
    struct mdns_link_query link_query; /* not started if the cache already knew the answer */
    enum mdns_progress progress;
    uint32_t link;
    /*
     * The link became part of the search after the search began. If there is no time left to ask
     * it, the other links decide the outcome, and nothing is recorded for this one.
     */
    bool is_late;
};

/* The pacing of the groups that have the same first link. */
struct search_pacing {
    struct pacer pacer;
    struct search *unpaced; /* began while the pacer was idle, and no search has begun since */
};

struct search {
    /* The pending table maintains these. */
    struct cds_list_head queries;
    struct cds_list_head in_pending;
    uint64_t charged_to; /* the client that holds a group search's slots */

    struct searches *all;
    struct table_entry entry; /* in `all->by_question` */
    struct timer timer;
    msec_t deadline;
    msec_t settle_by; /* the deadline that was set with `has_answer`, or MSEC_NEVER */
    msec_t prefetched_at;
    size_t load;                  /* the lowest among the clients */
    struct search_pacing *pacing; /* NULL if the search is not subject to pacing */
    uint64_t paced_client;        /* for whom the pacer chose `start_at` */
    msec_t start_at;              /* when the links are first asked */
    msec_t pace;                  /* of the repeats */
    bool suits_all;               /* no link treats one client differently from another */
    bool is_suspended;
    bool short_deadline; /* see search_shorten_deadline() */
    bool has_answer;     /* the search waits only for hosts that are in doubt (see proxy/view.h) */
    struct proxy_question question;
    struct ip_addr client; /* who started the search; all who joined get the same answer */
    size_t part_count;
    struct search_part parts[];
};

/* Called for each link that a search is about to ask. */
typedef void search_asking_fn(void *context, uint32_t link, msec_t now);

/* All searches in progress. The owner zeroes this struct, and sets `prefetch` and `ended`. */
struct searches {
    struct prefetch *prefetch;
    /* Called when a search ends by itself. The search is freed when the callback returns. */
    void (*ended)(struct search *search, enum search_outcome outcome, msec_t now);
    search_asking_fn *asking; /* may be NULL */
    void *asking_context;
    struct table by_question;
    struct link_table pacing; /* of struct search_pacing */
};

/* Returns false if there is no memory. Call searches_free() in either case. */
bool searches_init(struct searches *searches);

/* Every search must have ended or been cancelled. */
void searches_free(struct searches *searches);

/* What a client needs from a search. */
struct search_request {
    const struct proxy_question *question;
    const struct ip_addr *client;
    size_t load;     /* the client's other open questions; the querier serves a low load first */
    msec_t deadline; /* MSEC_NEVER for a new query, which gets `timing.silence` */
    bool was_denied; /* an earlier search was denied, so links that need asking are late */
};

/*
 * Returns a search in progress that the client can join and that ends by the request's deadline, or
 * NULL. With `timing.literal` the result is always NULL, so that each query has a deadline of its
 * own.
 */
struct search *search_find(struct searches *searches, const struct search_request *request);

/*
 * Starts a search, or returns NULL if there is no memory. The search does not end before timers
 * next run.
 */
struct search *search_start(struct searches *searches, const struct search_request *request,
                            msec_t now);

/*
 * Call this when a client joins. Raises the search's priority if that client's load is lower, and
 * ends the search's wait for its first round if the pacer admits that client.
 */
void search_promote(struct search *search, const struct search_request *request, msec_t now);

/*
 * After a reload, call search_suspend() for every search, and then search_resume() or
 * search_cancel() for each. search_find() does not return a suspended search.
 */
void search_suspend(struct search *search);

/* Resumes the search if it already asks the right question on the right links, and says whether. */
bool search_resume(struct search *search, const struct search_request *request);

/*
 * Starts a search that takes over from the suspended `old`: it has the same deadline, and keeps the
 * progress on each link that both ask the same question. Returns NULL if there is no memory.
 */
struct search *search_take_over(struct search *old, const struct search_request *request,
                                msec_t now);

/* Moves the deadline to about half a second after the second mDNS query, if that is earlier. */
static inline void search_shorten_deadline(struct search *search)
{
    search->short_deadline = true;
}

/*
 * Whether the search is unlikely to find anything: each link either is known to have no answer, or
 * has had the question and the usual time to respond and has sent no answer.
 */
bool search_is_unanswered(const struct search *search, msec_t now);

/* Stops and frees the search without calling `ended`. */
void search_cancel(struct search *search, msec_t now);
