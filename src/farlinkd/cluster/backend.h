/*
 * The interface to the key-value store that the nodes of a cluster share. There are two backends:
 * etcd, and a standalone one for a node with no peers.
 *
 * Choosing names needs only `publish` and the events, which a flooding protocol such as HNCP could
 * also provide. SRP replication needs `commit` as well.
 *
 * All calls and callbacks run on the thread of one event loop, which in the daemon is the main
 * thread.
 */
#pragma once

#include <event2/event.h>

#include "base/counter.h"
#include "config/etcd.h"

#define BACKEND_KEY_SIZE    1100
#define BACKEND_CHANGES_MAX 100 /* in one commit; etcd allows 128 */

/* A key and its value, as read from the store or as a change to commit. */
struct backend_item {
    const char *key;
    const uint8_t *value; /* NULL if the key was deleted, or is to be deleted */
    size_t len;
    int64_t revision; /* of the key's last change; 0 for a key that does not exist */
};

/*
 * The backend's callbacks. Each time the backend joins the cluster, it calls `sync_started`, then
 * `key_changed` for each existing key, then `joined`. After that it calls `key_changed` for each
 * change.
 */
struct backend_events {
    void (*sync_started)(void *context); /* a read of all keys has begun */
    /*
     * Reports a key other than this node's own. Returns false if there is no memory; the backend
     * then joins again and reports every key again.
     */
    bool (*key_changed)(void *context, const struct backend_item *item);
    void (*joined)(void *context); /* all keys have been reported, and the backend is online */
    void (*left)(void *context);   /* the backend has gone offline */
    void (*own_key_taken)(void *context); /* another node has written this node's key */
    void *context;
};

enum backend_result {
    BACKEND_DONE,    /* committed, and `key_changed` has already reported the changes */
    BACKEND_STALE,   /* not committed, because a key was not at the given revision */
    BACKEND_UNKNOWN, /* the request or the connection failed; the commit may have taken effect */
};

/* Reports the result of a commit. */
typedef void backend_done_fn(void *context, enum backend_result result);

#define BACKEND_COUNTERS(X)                                                        \
    X(joins)        /* times that the backend has read all keys and gone online */ \
    X(failures)     /* errors that made it join again */                           \
    X(publications) /* writes of this node's record */

struct cluster_backend {
    /*
     * Sets this node's own key, which the store deletes when the node is gone. The write happens in
     * the background. Returns false if there is no memory to copy the value.
     */
    bool (*publish)(struct cluster_backend *backend, const char *key, const uint8_t *value,
                    size_t len);
    /*
     * Applies all of `changes` if every key is still at its `revision`, and otherwise none. Call
     * only while the backend is online and no other commit is in progress.
     */
    void (*commit)(struct cluster_backend *backend, const struct backend_item *changes,
                   size_t count, backend_done_fn *done, void *context);
    /* Frees the backend. No callback runs afterwards, not even the `done` of a pending commit. */
    void (*close)(struct cluster_backend *backend);

    bool is_online;
    const char *server; /* the endpoint in use; NULL for the standalone backend */
    char fault[256];    /* why the backend is offline */
    BACKEND_COUNTERS(COUNTER_FIELD)
};

/*
 * Returns a backend for a node with no peers, or NULL if there is no memory. This backend is always
 * online, has no events, and its `commit` is NULL.
 */
struct cluster_backend *backend_standalone(void);

/*
 * Returns a backend that joins through etcd in the background, or NULL after logging a failure. It
 * reports only keys that begin with `watched`. `settings` and `watched` must outlive it.
 */
struct cluster_backend *backend_on_etcd(struct event_base *base,
                                        const struct etcd_settings *settings, const char *watched,
                                        struct backend_events events);
