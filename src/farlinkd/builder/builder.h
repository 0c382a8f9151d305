/*
 * The builder thread, which answers the UDP queries that are too costly for a worker or for the
 * control thread (proxy/work.h): browses of long lists and of big groups that are not cached yet.
 *
 * Clients share the thread's time equally, so one that never stops delays another by about one
 * reply. The builder has its own reply cache, so a burst of equal queries costs one build, and it
 * hands each entry on to the worker (dataplane/costly.h). If a query turns out to be a miss, the
 * builder owns that miss (control/miss.h).
 *
 * The main thread makes, starts, reloads, stops and frees the builder. Any thread may read the
 * counters.
 */
#pragma once

#include "control/control.h"

/* Queries that the builder holds, including those that wait for a link. Clients share them. */
#define BUILDER_QUERIES_MAX 16384
/* One client's queries that wait for their turn. */
#define BUILDER_CLIENT_QUEUE_MAX 256

#define BUILDER_COUNTERS(X)                                    \
    X(held)      /* queries that the builder has at present */ \
    X(busy_usec) /* time spent on queries */                   \
    X(dropped)   /* queries that got no reply, for lack of memory */

struct builder_stats {
    struct proxy_counters answers;
    struct link_table link_hits; /* of struct link_hit_counters */
    BUILDER_COUNTERS(COUNTER_FIELD)
};

struct builder;

/* Call this before the control thread starts. Returns NULL after logging a failure. */
struct builder *builder_new(struct link_tables *tables, struct dataplane *dataplane,
                            struct control *control);

/* Starts the thread, which answers from a copy of `context`. */
bool builder_start(struct builder *builder, const struct proxy_context *context);

/* A blocking call that switches the builder to `config`. */
void builder_reload(struct builder *builder, const struct config *config);

/*
 * Ends the thread, and sends what replies it can to the queries that are left. Call this after the
 * signer and the control thread have stopped, and before the workers do. Accepts NULL.
 */
void builder_stop(struct builder *builder);
void builder_free(struct builder *builder);

struct doorbell *builder_bell(struct builder *builder);
const struct builder_stats *builder_stats(const struct builder *builder);
