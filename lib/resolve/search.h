/*
 * A search asks one link, or all links of a group, the question of a unicast client. The search
 * ends when the answer is complete or the links have been silent for long enough (RFC 8766 5.6).
 *
 * Clients that would get the same answer share one search, and therefore one deadline. Only the
 * control thread may call these functions.
 */
#pragma once

#include "base/table.h"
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
};

struct search {
    struct cds_list_head queries; /* the pending queries, which the pending table maintains */

    struct searches *all;
    struct table_entry entry; /* in `all->by_question` */
    struct timer timer;
    msec_t deadline;
    msec_t prefetched_at;
    bool short_deadline; /* see search_shorten_deadline() */
    bool has_answer;     /* the search waits only for hosts that are in doubt (see proxy/view.h) */
    struct proxy_question question;
    struct ip_addr client; /* who started the search; all who joined get the same answer */
    size_t part_count;
    struct search_part parts[];
};

/* All searches in progress. The owner sets `prefetch` and `ended`. */
struct searches {
    struct prefetch *prefetch;
    /* Called when a search ends by itself. The search is freed when the callback returns. */
    void (*ended)(struct search *search, enum search_outcome outcome, msec_t now);
    struct table by_question; /* the owner zeroes this table, and frees it with table_free() */
};

/*
 * Returns a search in progress that `client` can join, or NULL. With `timing.literal` the result is
 * always NULL, so that each query has a deadline of its own.
 */
struct search *search_find(struct searches *searches, const struct proxy_question *question,
                           const struct ip_addr *client);

/*
 * Starts a search, or returns NULL if there is no memory. `load` is the number of the client's
 * other open questions; the querier serves clients with a low load first. The search does not end
 * before timers next run.
 */
struct search *search_start(struct searches *searches, const struct proxy_question *question,
                            const struct ip_addr *client, size_t load, msec_t now);

/* Call this when a client joins. Raises the search's priority if that client's `load` is lower. */
void search_promote(const struct search *search, size_t load);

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
