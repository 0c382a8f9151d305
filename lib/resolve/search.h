/*
 * The asking that a client's question needs: on one link or on a group's, until the answer is
 * whole or the links have been silent for long enough (RFC 8766 5.6).
 *
 * Clients that would be shown the same share one search, and so its deadline. The cache's writer
 * owns this.
 */
#pragma once

#include "base/table.h"
#include "resolve/prefetch.h"

enum search_outcome {
    SEARCH_ANSWERED,
    SEARCH_ABSENT,    /* known to be missing, ahead of the deadline */
    SEARCH_SILENT,    /* at the deadline */
    SEARCH_NOT_ASKED, /* the rate limit or a dead port held the question back */
};

/* One link's share of a search. */
struct search_part {
    struct mdns_link_query link_query; /* not started where the cache could already tell */
    enum mdns_progress progress;
    uint32_t link;
};

struct search {
    struct cds_list_head waits; /* the owner's */

    struct searches *all;
    struct table_entry entry;
    struct timer timer;
    msec_t deadline;
    msec_t prefetched_at;
    bool hurried;
    bool has_answer; /* only the hosts that decide what is shown are still being asked */
    struct proxy_question question;
    struct ip_addr client; /* the first, who stands for the rest */
    size_t part_count;
    struct search_part parts[];
};

struct searches {
    struct prefetch *prefetch;
    /* The search is freed after this. */
    void (*ended)(struct search *search, enum search_outcome outcome, msec_t now);
    struct table by_question; /* the owner zeroes this table, and frees it with table_free() */
};

/* NULL if none is under way that `client` could join. */
struct search *search_find(struct searches *searches, const struct proxy_question *question,
                           const struct ip_addr *client);

/*
 * `load` is the number of the client's other open questions. It never ends before timers next run.
 * NULL without memory.
 */
struct search *search_start(struct searches *searches, const struct proxy_question *question,
                            const struct ip_addr *client, size_t load, msec_t now);

/* A client with this load has joined. */
void search_promote(const struct search *search, size_t load);

/* Lets it end once the links have had the question twice, if that is before its deadline. */
static inline void search_hurry(struct search *search)
{
    search->hurried = true;
}

/* Whether its links have all had the question and their time, and have said nothing. */
bool search_is_hopeless(const struct search *search, msec_t now);

/* Frees it, with no call to `ended`. */
void search_cancel(struct search *search, msec_t now);
