/* What each client holds of the topics' tables, and who must make way when one is full. */
#pragma once

#include <urcu/hlist.h>

#include "base/timer.h"
#include "net/addr.h"

#define CLIENT_USAGE_SLOTS 65536 /* two clients whose hashes collide share one allowance */

struct client_usage {
    struct cds_hlist_head subscribers; /* newest first */
    uint32_t subscriptions;
    uint32_t watches;  /* of the topics in which it is the oldest subscriber */
    uint32_t sole;     /* of those, the ones that nobody else needs */
    uint32_t stopping; /* given up, but not yet back from the cache's writer */
};

/* Zeroed memory holds nothing. */
struct client_usages {
    struct client_usage slots[CLIENT_USAGE_SLOTS];
    struct client_usage *heaviest;
    msec_t search_at; /* till then, `heaviest` stands */
};

static inline struct client_usage *client_usage_of(struct client_usages *all,
                                                   const struct ip_addr *client)
{
    return &all->slots[ip_client_hash(client) % CLIENT_USAGE_SLOTS];
}

/* The client that must make way for `newcomer`, or NULL. */
struct client_usage *client_usage_find_heaviest(struct client_usages *all,
                                                const struct client_usage *newcomer, msec_t now);
