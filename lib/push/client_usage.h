/* What each client holds of the topics' tables, and who must make way when one is full. */
#pragma once

#include <urcu/hlist.h>

#include "base/timer.h"
#include "net/addr.h"

#define HOLDINGS_SLOTS 65536 /* two clients whose hashes collide share one allowance */

struct holding {
    struct cds_hlist_head subscribers; /* newest first */
    uint32_t subscriptions;
    uint32_t watches;  /* of the topics in which it is the oldest subscriber */
    uint32_t sole;     /* of those, the ones that nobody else needs */
    uint32_t stopping; /* given up, but not yet back from the cache's writer */
};

/* Zeroed memory holds nothing. */
struct holdings {
    struct holding slots[HOLDINGS_SLOTS];
    struct holding *greediest;
    msec_t search_at; /* till then, `greediest` stands */
};

static inline struct holding *holding_of_client(struct holdings *all, const struct ip_addr *client)
{
    return &all->slots[ip_client_hash(client) % HOLDINGS_SLOTS];
}

/* The client that must make way for `newcomer`, or NULL. */
struct holding *holdings_find_greedy(struct holdings *all, const struct holding *newcomer,
                                     msec_t now);
