/*
 * The registrations of the whole network, as the shared state has them. An update that this node's
 * registrar has accepted is checked against them and committed before it is stored here, and what
 * other nodes commit goes to the registrar.
 *
 * For the main thread. With SRP off or no other nodes there is none, and the functions accept NULL.
 */
#pragma once

#include "cluster/backend.h"
#include "control/control.h"

#define REPLICATION_COUNTERS(X)                             \
    X(shared_hosts) /* now */                               \
    X(commits)                                              \
    X(commits_repeated) /* since another node came first */ \
    X(hosts_unreadable)                                     \
    X(adoptions_deferred) /* changes from other nodes that found the registrar's backlog full */

struct replication_counters {
    REPLICATION_COUNTERS(COUNTER_FIELD)
};

struct replication;

/* Before control runs. `*epoch` is kept across restarts. Logs a failure. */
struct replication *replication_new(struct event_base *base, struct control *control,
                                    struct cluster_backend *backend, uint64_t *epoch);

/* Fails every update that waits. The sharing must have been closed, and the clerk must still run.
 */
void replication_stop(struct replication *replication);

/* Control must have stopped. */
void replication_free(struct replication *replication);

/* As in `struct backend_events`. */
void replication_begin_sync(struct replication *replication);
bool replication_key_changed(struct replication *replication, const struct backend_item *item);
void replication_joined_or_left(struct replication *replication);

/* True if `*epoch` has changed. */
bool replication_tick(struct replication *replication, msec_t now);

const struct replication_counters *replication_counters(const struct replication *replication);
