/*
 * This node in a network of proxies. It hears the others and the links, publishes its own record,
 * gives the answering threads a new directory after each change, and has the configuration made
 * anew when a name, a prefix or a VLAN has changed.
 *
 * For the main thread, which no query waits for. With no `cluster` section there is none, and the
 * functions that return nothing accept NULL.
 */
#pragma once

#include <jansson.h>

#include "cluster/replication.h"
#include "stream/stream.h"

#define CLUSTER_COUNTERS(X)                 \
    X(directories)                          \
    X(rebuilds) /* of the configuration */  \
    X(rebuilds_failed)                      \
    X(nodes_unreadable)                     \
    X(nodes_refused) /* beyond the limit */ \
    X(saves_failed)

struct cluster_counters {
    CLUSTER_COUNTERS(COUNTER_FIELD)
};

/*
 * Takes over a configuration with the node's new names, and puts it in place of the daemon's. It
 * fails only for want of memory, and then logs that, frees the configuration and returns false.
 */
typedef bool cluster_apply_fn(void *context, struct config *config);

struct cluster {
    const struct config *config; /* the daemon's present configuration */
    cluster_apply_fn *apply;
    void *apply_context;
    struct dataplane *dataplane; /* these three are NULL until cluster_open() */
    struct control *control;
    struct stream *stream;
    struct event_base *base;
    struct event *refresh_timer;
    struct node_state *node_state;
    struct peer_table peers;
    struct cluster_backend *backend;
    struct replication *replication;
    const struct directory *_Atomic published;
    struct directory *directory; /* the same */
    json_t *conflicts;
    size_t conflict_count;
    size_t zones_left_out;
    bool must_refresh;
    bool must_rebuild;
    msec_t rebuild_at; /* at the earliest, for what strangers can cause */
    msec_t save_at;    /* MSEC_NEVER if all is saved */
    bool is_new;       /* so it has yet to publish its zones */
    msec_t joined_at;
    msec_t names_unique_since; /* since when no two nodes have had one name */
    uint8_t buffer[NODE_BYTES_MAX];
    struct cluster_counters counters;
};

/* Before the other parts are made; it calls `apply` at once. These two log a failure. */
struct cluster *cluster_new(struct event_base *base, const struct config *config,
                            cluster_apply_fn *apply, void *apply_context);

/* After they are made, and before they run. */
bool cluster_open(struct cluster *cluster, struct dataplane *dataplane, struct control *control,
                  struct stream *stream);

/* Several times a second. */
void cluster_tick(struct cluster *cluster);

/* Takes over a configuration from the file, and returns it with the node's names, or NULL. */
struct config *cluster_add_names(struct cluster *cluster, struct config *config);

/* The file has been reloaded, and `config` is now the daemon's. */
void cluster_reloaded(struct cluster *cluster, const struct config *config);

/* Before the other threads stop, and after. */
void cluster_stop(struct cluster *cluster);
void cluster_free(struct cluster *cluster);
