#include "mdns/querier/budget.h"

/*
 * The seconds for which spending is remembered: a minute, the second that has begun, and a second
 * for the replies to arrive.
 */
#define WINDOW 62

#define SMALL_MEMBERS_MAX 32
#define MEMBERS_PER_REPLY 10
#define OVERSPENT_TIME    SECONDS(600)

struct link_budget {
    unsigned per_second;
    uint32_t total;                      /* of `spent` */
    uint32_t spent[WINDOW];              /* by second, modulo WINDOW */
    uint64_t second;                     /* the latest that `spent` covers */
    msec_t deferred_at[MDNS_PRIORITIES]; /* 0 if never */
};

static struct link_budget *link_of(const struct mdns_budget *budget, uint32_t link)
{
    return LINK_ITEM(&budget->links, struct link_budget, link);
}

/* Forgets what was spent more than WINDOW seconds ago. */
static void slide(struct link_budget *link, msec_t now)
{
    for (; link->second < now / 1000 && link->total > 0; link->second++) {
        uint32_t *oldest = &link->spent[(link->second + 1) % WINDOW];
        link->total -= *oldest;
        *oldest = 0;
    }
    link->second = MAX(link->second, now / 1000);
}

static void add(struct link_budget *link, size_t replies)
{
    link->spent[link->second % WINDOW] += (uint32_t)replies;
    link->total += (uint32_t)replies;
}

static bool was_deferred_within(const struct link_budget *link, enum mdns_priority priority,
                                msec_t span, msec_t now)
{
    return link->deferred_at[priority] != 0 && now < link->deferred_at[priority] + span;
}

size_t mdns_budget_limit(const struct mdns_budget *budget, uint32_t link,
                         enum mdns_priority priority)
{
    static const size_t percent[MDNS_PRIORITIES] = {100, 90, 80, 60};
    return percent[priority] * 60 * link_of(budget, link)->per_second / 100;
}

enum mdns_priority mdns_budget_priority(const struct mdns_budget *budget, uint32_t link,
                                        size_t members, msec_t now)
{
    const struct link_budget *state = link_of(budget, link);
    if (budget->timing->literal)
        return MDNS_PRIORITY_SMALL;
    if (members > (size_t)state->per_second * MEMBERS_PER_REPLY)
        return MDNS_PRIORITY_BIG_MEMBER;
    if (members <= SMALL_MEMBERS_MAX)
        return MDNS_PRIORITY_SMALL;
    return was_deferred_within(state, MDNS_PRIORITY_MEDIUM, OVERSPENT_TIME, now)
               ? MDNS_PRIORITY_BIG_MEMBER
               : MDNS_PRIORITY_MEDIUM;
}

bool mdns_budget_spend(struct mdns_budget *budget, uint32_t link, enum mdns_priority priority,
                       size_t replies, msec_t now)
{
    struct link_budget *state = link_of(budget, link);
    slide(state, now);
    if (replies > 0 && !budget->timing->literal &&
        state->total + replies > mdns_budget_limit(budget, link, priority)) {
        mdns_budget_defer(budget, link, priority, now);
        return false;
    }
    add(state, replies);
    counter_add(&mdns_querier_counters(budget->querier, link)->budget_replies, replies);
    return true;
}

void mdns_budget_defer(struct mdns_budget *budget, uint32_t link, enum mdns_priority priority,
                       msec_t now)
{
    link_of(budget, link)->deferred_at[priority] = now;
    counter_inc(&mdns_querier_counters(budget->querier, link)->budget_deferred);
}

bool mdns_budget_is_short(const struct mdns_budget *budget, uint32_t link,
                          enum mdns_priority priority, msec_t now)
{
    return was_deferred_within(link_of(budget, link), priority, SECONDS(60), now);
}

void mdns_budget_refund(struct mdns_budget *budget, uint32_t link, size_t replies, msec_t spent_at,
                        msec_t now)
{
    struct link_budget *state = link_of(budget, link);
    slide(state, now);
    if (spent_at / 1000 + WINDOW <= state->second)
        return;
    uint32_t *spent = &state->spent[spent_at / 1000 % WINDOW];
    uint32_t refund = (uint32_t)MIN(replies, *spent);
    *spent -= refund;
    state->total -= refund;
}

void mdns_budget_postdate(struct mdns_budget *budget, uint32_t link, size_t replies,
                          msec_t spent_at, msec_t now)
{
    mdns_budget_refund(budget, link, replies, spent_at, now);
    add(link_of(budget, link), replies);
}

void mdns_budget_set(struct mdns_budget *budget, uint32_t link, unsigned per_second)
{
    struct link_budget *state = link_of(budget, link);
    if (per_second > state->per_second)
        memset(state->deferred_at, 0, sizeof(state->deferred_at));
    state->per_second = per_second;
}

static bool init_link(void *context, uint32_t link, void *item)
{
    (void)context;
    (void)link;
    struct link_budget *state = item;
    state->per_second = MDNS_BUDGET_DEFAULT;
    return true;
}

bool mdns_budget_init(struct mdns_budget *budget, struct mdns_querier *querier,
                      const struct mdns_timing *timing, struct link_tables *tables)
{
    budget->querier = querier;
    budget->timing = timing;
    return link_table_open(&budget->links, tables, sizeof(struct link_budget), init_link, NULL);
}

void mdns_budget_free(struct mdns_budget *budget)
{
    link_table_close(&budget->links);
}
