/*
 * The reply budget limits the multicast replies that background questions provoke on each link. The
 * caller estimates the reply packets before it sends a question, and spends them here. A budget of
 * 50 a second allows 3,000 in any 60 seconds.
 *
 * A question's priority decides how full the last minute may be for it to go, so questions about
 * long lists always leave room for those about short ones.
 *
 * Only the thread that writes the cache (the control thread) may call these functions.
 */
#pragma once

#include "mdns/querier/querier.h"
#include "mdns/timing.h"

#define MDNS_BUDGET_DEFAULT 50 /* replies a second */

/* The cost of a question that one device answers: a reply on each IP family. */
#define MDNS_DEVICE_COST IP_FAMILIES

enum mdns_priority {
    MDNS_PRIORITY_SMALL,      /* a single name, or a list of up to 32 members: all of the budget */
    MDNS_PRIORITY_MEDIUM,     /* a longer list that is not big: 90% */
    MDNS_PRIORITY_BIG_LIST,   /* a big list itself, or a member's addresses: 80% */
    MDNS_PRIORITY_BIG_MEMBER, /* the reconfirmation of a big list's member: 60% */
};
#define MDNS_PRIORITIES 4

struct mdns_budget {
    struct mdns_querier *querier;     /* has the counters */
    const struct mdns_timing *timing; /* with `literal`, replies are counted but not limited */
    struct link_table links;
};

/* Each link starts with MDNS_BUDGET_DEFAULT. Returns false if there is no memory. */
bool mdns_budget_init(struct mdns_budget *budget, struct mdns_querier *querier,
                      const struct mdns_timing *timing, struct link_tables *tables);
void mdns_budget_free(struct mdns_budget *budget);

/* Sets the link's replies a second, at least 1. What has been spent counts against the new value.
 */
void mdns_budget_set(struct mdns_budget *budget, uint32_t link, unsigned per_second);

/* Returns the replies a minute up to which questions of this priority may go. */
size_t mdns_budget_limit(const struct mdns_budget *budget, uint32_t link,
                         enum mdns_priority priority);

/*
 * Returns the priority of questions about a list of this size, and about its members.
 *
 * A list is big, and gets MDNS_PRIORITY_BIG_MEMBER, if it has more than ten members for each reply
 * a second: over 500 by default. Several medium lists can overspend the budget together, so they
 * all count as big for ten minutes after a question about one of them was put off.
 */
enum mdns_priority mdns_budget_priority(const struct mdns_budget *budget, uint32_t link,
                                        size_t members, msec_t now);

/* Spends `replies` if the budget allows. Otherwise calls mdns_budget_defer() and returns false. */
bool mdns_budget_spend(struct mdns_budget *budget, uint32_t link, enum mdns_priority priority,
                       size_t replies, msec_t now);

/* Counts a question that is put off. */
void mdns_budget_defer(struct mdns_budget *budget, uint32_t link, enum mdns_priority priority,
                       msec_t now);

/* Whether a question of this priority has been put off in the last minute. */
bool mdns_budget_is_short(const struct mdns_budget *budget, uint32_t link,
                          enum mdns_priority priority, msec_t now);

/* Gives back replies that were spent at `spent_at`, for a question that nobody answered. */
void mdns_budget_refund(struct mdns_budget *budget, uint32_t link, size_t replies, msec_t spent_at,
                        msec_t now);

/* Counts replies that were spent at `spent_at` as spent now, for a question that was sent late. */
void mdns_budget_postdate(struct mdns_budget *budget, uint32_t link, size_t replies,
                          msec_t spent_at, msec_t now);
