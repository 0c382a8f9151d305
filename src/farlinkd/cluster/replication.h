/*
 * Replicates SRP registrations among the nodes of a cluster, through the cluster backend.
 *
 * An update that this node's registrar has accepted is checked against the cluster's registrations
 * and committed to the backend before it is stored locally. Changes that other nodes commit are
 * passed to the registrar, which adopts them.
 *
 * Only the main thread calls these functions. With SRP off or without etcd there is no replication,
 * and the functions accept NULL.
 */
#pragma once

#include "cluster/backend.h"
#include "control/control.h"

#define REPLICATION_COUNTERS(X)                                                    \
    X(shared_hosts)       /* a gauge of the hosts in the replica */                \
    X(commits)            /* successful ones */                                    \
    X(commits_repeated)   /* because another node wrote first */                   \
    X(hosts_unreadable)   /* stored hosts that are damaged or in a later format */ \
    X(adoptions_deferred) /* changes from other nodes that found the registrar's backlog full */

struct replication_counters {
    REPLICATION_COUNTERS(COUNTER_FIELD)
};

struct replication;

/*
 * Call before the control thread starts. `*epoch` is the last epoch (see replication.c) to which
 * this node has added its hosts; replication updates it, and the caller keeps it across restarts.
 * Returns NULL after logging a failure.
 */
struct replication *replication_new(struct event_base *base, struct control *control,
                                    struct cluster_backend *backend, uint64_t *epoch);

/*
 * Finishes every waiting update as in an outage: one that adds or frees a name fails, and any other
 * is accepted. The backend must be closed, and the SRP worker must still be running.
 */
void replication_stop(struct replication *replication);

/* The control thread must have stopped. */
void replication_free(struct replication *replication);

/*
 * The handlers for `sync_started`, `key_changed`, and `joined` or `left` in
 * `struct backend_events`.
 */
void replication_begin_sync(struct replication *replication);
bool replication_key_changed(struct replication *replication, const struct backend_item *item);
void replication_joined_or_left(struct replication *replication);

/*
 * Does the periodic work: gives the registrar the changes that it had refused, reconciles it with
 * the replica, and deletes expired hosts from the backend. Returns true if `*epoch` has changed, so
 * that the caller must save it.
 */
bool replication_tick(struct replication *replication, msec_t now);

/*
 * Whether changes from other nodes still wait for room in the registrar's backlog, so that answers
 * may lack a registration or hold one that has ended.
 */
bool replication_is_behind(struct replication *replication);

/* Returns the counters, which are all zero if `replication` is NULL. */
const struct replication_counters *replication_counters(const struct replication *replication);
