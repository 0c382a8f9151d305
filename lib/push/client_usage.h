/*
 * Counts the subscriptions and watches that each client holds, and chooses the client to evict when
 * a limit is reached. A client is identified by ip_client_hash() of its address. Only the stream
 * thread uses this.
 */
#pragma once

#include <urcu/hlist.h>

#include "base/quota.h"
#include "base/timer.h"

/* Zeroed memory is a usage in which no client holds anything. */
struct client_usage {
    struct quota subscriptions;
    struct quota watches;  /* a topic's watches are charged to its oldest subscriber */
    struct quota unshared; /* the part of `watches` whose topics have only one subscriber */
    struct quota stopping; /* watches that were given up, until the control thread has ended them */
    struct cds_hlist_head subscribers[QUOTA_BUCKETS]; /* of each client, newest first */
    size_t heaviest;  /* the client that held the most at the last search */
    msec_t search_at; /* until this time, `heaviest` is used without a new search */
};

/*
 * Returns the subscribers of the client that should be evicted to admit `client`. Returns NULL if
 * `client` holds too much itself, or if no other client holds over twice as much.
 */
struct cds_hlist_head *client_usage_find_heaviest(struct client_usage *usage, uint64_t client,
                                                  msec_t now);
