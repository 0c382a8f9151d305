/*
 * Makes this daemon a node in a cluster of proxies (the `network` section of the configuration).
 *
 * The module follows the other nodes' records and the state of the local links, and publishes this
 * node's record. After each change it gives the threads that answer queries a new directory
 * (zeroconf/directory.h). When a name, a learned prefix or an adopted VLAN changes, it also
 * rebuilds the configuration.
 *
 * Only the main thread calls these functions, so no query waits for them. Without a `network`
 * section there is no cluster, and the functions that return nothing accept NULL.
 */
#pragma once

#include <jansson.h>

#include "cluster/replication.h"
#include "stream/stream.h"

#define CLUSTER_COUNTERS(X)                                                          \
    X(directories)      /* new directories given to the other threads */             \
    X(rebuilds)         /* of the configuration, for new names, prefixes or VLANs */ \
    X(rebuilds_failed)  /* rebuilds that could not be made or applied */             \
    X(nodes_unreadable) /* node records that are damaged or in a later format */     \
    X(nodes_refused)    /* node records that found the peer table full */            \
    X(saves_failed)     /* failed writes of the node state file */

struct cluster_counters {
    CLUSTER_COUNTERS(COUNTER_FIELD)
};

/*
 * Switches the daemon to a rebuilt configuration, and takes ownership of `config`. The callback
 * fails only if there is no memory; it then logs the failure, frees `config` and returns false.
 */
typedef bool cluster_apply_fn(void *context, struct config *config);

struct cluster {
    const struct config *config; /* the daemon's current configuration */
    cluster_apply_fn *apply;
    void *apply_context;
    struct dataplane *dataplane; /* NULL until cluster_open(), as are `control` and `stream` */
    struct control *control;
    struct stream *stream;
    struct event_base *base;
    struct event *refresh_timer;
    struct node_state *node_state;
    struct peer_table peers;
    struct cluster_backend *backend;
    struct replication *replication;           /* NULL with SRP off or without etcd */
    const struct directory *_Atomic published; /* what other threads read, under RCU */
    struct directory *directory;               /* the main thread's pointer to `published` */
    json_t *conflicts;                         /* from naming_conflicts() */
    size_t conflict_count;                     /* including those that `conflicts` omits */
    size_t zones_left_out;                     /* zones that did not fit in this node's record */
    bool must_refresh; /* the directory or the published record is out of date */
    bool must_rebuild; /* the configuration is out of date */
    /*
     * The earliest time at which cluster_tick() rebuilds the configuration. Any host on a link can
     * cause a rebuild, with a new VLAN or prefix, so their rate is limited.
     */
    msec_t rebuild_at;
    msec_t save_at;            /* when to save the node state; MSEC_NEVER if it has not changed */
    bool is_new;               /* a first start: the node publishes only its name so far */
    msec_t joined_at;          /* when the backend last went online */
    msec_t names_unique_since; /* MSEC_NEVER while two nodes have the same name */
    uint8_t buffer[NODE_BYTES_MAX]; /* for encoding this node's record */
    struct cluster_counters counters;
};

/*
 * Loads the node state, chooses the node's names, and calls `apply` with a configuration that has
 * them. Call before the daemon's other parts are created. Returns NULL after logging a failure.
 */
struct cluster *cluster_new(struct event_base *base, const struct config *config,
                            cluster_apply_fn *apply, void *apply_context);

/*
 * Opens the backend, starts SRP replication if it is needed, and publishes this node's record. Call
 * after the other parts are created and before their threads start. Returns false on failure.
 */
bool cluster_open(struct cluster *cluster, struct dataplane *dataplane, struct control *control,
                  struct stream *stream);

/*
 * Does the periodic work: follows link state and automatic VLANs, expires peers, saves the node
 * state, and retries whatever failed earlier. Call several times a second.
 */
void cluster_tick(struct cluster *cluster);

/*
 * For a reload: frees `config`, which was read from the file, and returns a version of it with this
 * node's names, prefixes and VLANs. Returns NULL after logging a failure.
 */
struct config *cluster_add_names(struct cluster *cluster, struct config *config);

/*
 * Call after a reload has made `config` the current configuration. The node tries to get its
 * configured name back, and publishes its new record.
 */
void cluster_reloaded(struct cluster *cluster, const struct config *config);

/* Closes the backend and saves any unsaved node state. Call before the other threads stop. */
void cluster_stop(struct cluster *cluster);

/* Call after the other threads have stopped. */
void cluster_free(struct cluster *cluster);
