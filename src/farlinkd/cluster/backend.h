/*
 * The state that nodes share, as keys and values. Naming needs only `publish` and the events, which
 * a flooding protocol such as HNCP could also give; sharing registrations needs `commit` as well.
 *
 * All of it happens on one event loop.
 */
#pragma once

#include <event2/event.h>

#include "base/counter.h"
#include "config/etcd.h"

#define BACKEND_KEY_SIZE    1100
#define BACKEND_CHANGES_MAX 100 /* in a commit; etcd takes 128 */

struct backend_item {
    const char *key;
    const uint8_t *value; /* NULL if there is none, or is to be none */
    size_t len;
    int64_t revision; /* of its last change; 0 for a key that is absent */
};

struct backend_events {
    void (*sync_started)(void *context); /* every key is about to be heard */
    /* Returns false for want of memory. The backend then rejoins, and every key is heard again. */
    bool (*key_changed)(void *context, const struct backend_item *item);
    void (*joined)(void *context); /* they all have been, and changes follow */
    void (*left)(void *context);
    void (*own_key_taken)(void *context); /* another node has written our key */
    void *context;
};

enum backend_result { BACKEND_DONE, BACKEND_STALE, BACKEND_UNKNOWN };

/* With BACKEND_DONE, the changes have been heard. */
typedef void backend_done_fn(void *context, enum backend_result result);

#define BACKEND_COUNTERS(X) X(joins) X(failures) X(publications)

struct cluster_backend {
    /* The node's one key, which lasts as long as the node does. False if it cannot be copied. */
    bool (*publish)(struct cluster_backend *backend, const char *key, const uint8_t *value,
                    size_t len);
    /* All or none, and only if each key is still at that revision. One at a time, while online. */
    void (*commit)(struct cluster_backend *backend, const struct backend_item *changes,
                   size_t count, backend_done_fn *done, void *context);
    /* No event follows, and no `done`. */
    void (*close)(struct cluster_backend *backend);

    bool is_online;
    const char *server; /* NULL if there is none */
    char fault[256];    /* why it is not online */
    BACKEND_COUNTERS(COUNTER_FIELD)
};

/* For a node with no others. It has no events, and no `commit`. NULL without memory. */
struct cluster_backend *backend_standalone(void);

/* Only keys that begin with `watched` are heard. `settings` must last. Logs a failure. */
struct cluster_backend *backend_on_etcd(struct event_base *base,
                                        const struct etcd_settings *settings, const char *watched,
                                        struct backend_events events);
