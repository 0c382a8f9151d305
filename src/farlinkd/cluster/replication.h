/*
 * The registrations of the whole network, as the shared state has them. An update that this node's
 * registrar has accepted is checked against them and committed before it is stored here, and what
 * other nodes commit goes to the registrar.
 *
 * For the main thread. With SRP off or no other nodes there is none, and the functions accept NULL.
 */
#pragma once

#include "cluster/backend.h"
#include "running.h"

#define LEDGER_COUNTERS(X)                                  \
    X(shared_hosts) /* now */                               \
    X(commits)                                              \
    X(commits_repeated) /* since another node came first */ \
    X(hosts_unreadable)

struct ledger_counters {
    LEDGER_COUNTERS(COUNTER_FIELD)
};

struct ledger;

/* Before control runs. `*epoch` is kept across restarts. Logs a failure. */
struct ledger *ledger_new(struct event_base *base, struct running *running, struct sharing *sharing,
                          uint64_t *epoch);

/* Fails every update that waits. The sharing must have been closed, and the clerk must still run.
 */
void ledger_stop(struct ledger *ledger);

/* Control must have stopped. */
void ledger_free(struct ledger *ledger);

/* As in `struct sharing_events`. */
void ledger_reading(struct ledger *ledger);
void ledger_hear(struct ledger *ledger, const struct sharing_item *item);
void ledger_joined_or_left(struct ledger *ledger);

/* True if `*epoch` has changed. */
bool ledger_tick(struct ledger *ledger, msec_t now);

const struct ledger_counters *ledger_counters(const struct ledger *ledger);
