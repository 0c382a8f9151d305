/*
 * Sharing through etcd. To join is to have a lease, read every key, and watch from there. Whatever
 * goes wrong, be it a lost member, a compacted watch or a cluster that starts empty, the cure is
 * the same: join again, at the next endpoint.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "base/log.h"
#include "cluster/backend.h"
#include "cluster/etcd_client.h"

#define FULL_KEY_SIZE (ETCD_PREFIX_MAX + BACKEND_KEY_SIZE)
#define READ_MSEC     20000
#define WRITE_MSEC    5000
#define PAUSE_MSEC    100L /* before the next try; it doubles */
#define DOUBLINGS_MAX 4
#define WAITS_MAX     6   /* two leases */
#define NODES_A_PAGE  100 /* they are large, and their keys come first */
#define KEYS_A_PAGE   2000

struct etcd {
    struct cluster_backend backend;
    const struct etcd_settings *settings;
    const char *watched;
    struct backend_events events;
    struct etcd_client *client;
    struct event *timer; /* for the next try, or for keeping the lease */
    size_t endpoint;
    unsigned tries; /* in a row */
    bool has_begun; /* to read, in this try */
    unsigned waits; /* renewals of the lease since the watch was asked for */
    int64_t lease;  /* 0 for none */
    int64_t revision;

    char key[BACKEND_KEY_SIZE];
    uint8_t *value;
    size_t len;
    bool is_stored;

    backend_done_fn *done; /* of the commit under way */
    void *done_context;
    int64_t done_at; /* the revision that it made; 0 until that is known */
};

static void post(struct etcd *etcd, enum etcd_channel line, const char *path, json_t *body,
                 long timeout, etcd_client_reply_fn *reply)
{
    etcd_client_post(etcd->client, line, etcd->endpoint % etcd->settings->endpoint_count, path,
                     body, timeout, reply);
}

static void arm(struct etcd *etcd, long msec)
{
    event_add(etcd->timer, &(struct timeval){msec / 1000, msec % 1000 * 1000});
}

static json_t *number(int64_t value)
{
    return json_sprintf("%" PRId64, value);
}

/* With `past`, the first key after all that begin so. */
static json_t *key_of(const struct etcd *etcd, const char *key, bool past)
{
    char full[FULL_KEY_SIZE];
    int len = snprintf(full, sizeof(full), "%s%s", etcd->settings->prefix, key);
    full[len - 1] = (char)(full[len - 1] + past);
    return etcd_json_bytes(full, (size_t)len);
}

static void end_commit(struct etcd *etcd, enum backend_result result)
{
    backend_done_fn *done = etcd->done;
    etcd->done = NULL;
    etcd->done_at = 0;
    if (done)
        done(etcd->done_context, result);
}

static void fail(void *context, const char *fault)
{
    struct etcd *etcd = context;
    struct cluster_backend *backend = &etcd->backend;
    bool was_online = backend->is_online;
    log_line(etcd->tries < etcd->settings->endpoint_count ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
             "etcd at %s: %s", backend->server, fault);
    snprintf(backend->fault, sizeof(backend->fault), "%s: %s", backend->server, fault);
    counter_inc(&backend->failures);
    etcd_client_cancel_all(etcd->client);
    backend->is_online = etcd->has_begun = false;
    backend->server = etcd->settings->endpoints[++etcd->endpoint % etcd->settings->endpoint_count];
    long pause = PAUSE_MSEC << MIN(etcd->tries / etcd->settings->endpoint_count, DOUBLINGS_MAX);
    etcd->tries++;
    arm(etcd,
        pause / 2 + (long)(hash_bytes(&etcd->endpoint, sizeof(etcd->endpoint)) % (uint64_t)pause));
    end_commit(etcd, BACKEND_UNKNOWN);
    if (was_online)
        etcd->events.left(etcd->events.context);
}

static etcd_client_reply_fn on_put;

static void flush(struct etcd *etcd)
{
    if (etcd->is_stored || !etcd->value || !etcd->backend.is_online ||
        etcd_client_is_busy(etcd->client, CHANNEL_KEYS))
        return;
    etcd->is_stored = true;
    post(etcd, CHANNEL_KEYS, "kv/put",
         json_pack("{so so so}", "key", key_of(etcd, etcd->key, false), "value",
                   etcd_json_bytes(etcd->value, etcd->len), "lease", number(etcd->lease)),
         WRITE_MSEC, on_put);
}

static void on_put(void *context, const json_t *reply)
{
    (void)reply;
    struct etcd *etcd = context;
    counter_inc(&etcd->backend.publications);
    flush(etcd);
}

/* False if the key has become another node's. */
static bool hear_own(struct etcd *etcd, const struct backend_item *item, int64_t lease)
{
    bool is_usurped = etcd->backend.is_online && lease != 0 && lease != etcd->lease;
    if (!etcd->backend.is_online)
        etcd->is_stored =
            lease == etcd->lease && same_bytes(item->value, item->len, etcd->value, etcd->len);
    else if (is_usurped)
        etcd->events.usurped(etcd->events.context);
    else if (lease == 0)
        etcd->is_stored = false;
    return !is_usurped;
}

static bool hear(struct etcd *etcd, const json_t *pair, bool is_there)
{
    size_t prefix_len = strlen(etcd->settings->prefix);
    size_t key_len = 0;
    struct backend_item item = {.revision = etcd_json_number(pair, "mod_revision")};
    char *key = (char *)etcd_json_read_bytes(pair, "key", &key_len);
    uint8_t *value = etcd_json_read_bytes(pair, "value", &item.len);
    bool is_whole = key && value;
    if (is_whole && key_len > prefix_len && strlen(key) == key_len) {
        item.key = key + prefix_len;
        item.value = is_there ? value : NULL;
        if (strcmp(item.key, etcd->key) != 0 ||
            !hear_own(etcd, &item, is_there ? etcd_json_number(pair, "lease") : 0))
            is_whole = etcd->events.heard(etcd->events.context, &item);
    }
    free(key);
    free(value);
    if (!is_whole)
        fail(etcd, "out of memory");
    return is_whole;
}

static void on_watch(void *context, const json_t *reply)
{
    struct etcd *etcd = context;
    size_t index = 0;
    const json_t *event = NULL;
    if (json_is_true(json_object_get(reply, "canceled"))) {
        fail(etcd, json_object_get(reply, "compact_revision") ? "the watch fell behind a compaction"
                                                              : "the watch was cancelled");
        return;
    }
    if (!etcd->backend.is_online) {
        log_info("joined the network through etcd at %s", etcd->backend.server);
        etcd->backend.is_online = true;
        etcd->backend.fault[0] = '\0';
        counter_inc(&etcd->backend.joins);
        etcd->events.joined(etcd->events.context);
    }
    json_array_foreach(json_object_get(reply, "events"), index, event) {
        const json_t *pair = json_object_get(event, "kv");
        etcd->revision = etcd_json_number(pair, "mod_revision");
        if (!hear(etcd, pair, !json_object_get(event, "type")))
            return;
    }
    flush(etcd);
    if (etcd->done_at != 0 && etcd->done_at <= etcd->revision)
        end_commit(etcd, BACKEND_DONE);
}

static etcd_client_reply_fn on_page;

static void read_page(struct etcd *etcd, json_t *from, int limit)
{
    post(etcd, CHANNEL_KEYS, "kv/range",
         json_pack("{so so so si}", "key", from, "range_end", key_of(etcd, etcd->watched, true),
                   "revision", number(etcd->revision), "limit", limit),
         READ_MSEC, on_page);
}

static void on_page(void *context, const json_t *reply)
{
    struct etcd *etcd = context;
    const json_t *pairs = json_object_get(reply, "kvs");
    const json_t *last = json_array_get(pairs, json_array_size(pairs) - 1);
    if (etcd->revision == 0) {
        etcd->revision = etcd_json_number(json_object_get(reply, "header"), "revision");
        etcd->events.reading(etcd->events.context);
    }
    for (size_t i = 0; i < json_array_size(pairs); i++) {
        if (!hear(etcd, json_array_get(pairs, i), true))
            return;
    }
    if (last && json_is_true(json_object_get(reply, "more"))) {
        size_t len = 0;
        uint8_t *key = etcd_json_read_bytes(last, "key", &len);
        read_page(etcd, key ? etcd_json_bytes(key, len + 1) : NULL,
                  etcd_json_number(last, "lease") != 0 ? NODES_A_PAGE : KEYS_A_PAGE);
        free(key);
        return;
    }
    etcd->waits = 0;
    post(etcd, CHANNEL_WATCH, "watch",
         json_pack("{s{so so so}}", "create_request", "key", key_of(etcd, etcd->watched, false),
                   "range_end", key_of(etcd, etcd->watched, true), "start_revision",
                   number(etcd->revision + 1)),
         0, on_watch);
}

static long lease_third(const struct etcd *etcd)
{
    return (long)etcd->settings->lease * 1000 / 3;
}

static void on_lease(void *context, const json_t *reply)
{
    struct etcd *etcd = context;
    bool is_alive = etcd_json_number(reply, "TTL") > 0;
    etcd->lease = is_alive ? etcd_json_number(reply, "ID") : 0;
    if (!is_alive && etcd->has_begun) {
        fail(etcd, "the lease has lapsed");
        return;
    }
    if (!etcd->backend.is_online && etcd_client_is_busy(etcd->client, CHANNEL_WATCH) &&
        ++etcd->waits > WAITS_MAX) {
        fail(etcd, "the watch did not begin");
        return;
    }
    arm(etcd, is_alive ? lease_third(etcd) : PAUSE_MSEC);
    etcd->tries = etcd->backend.is_online ? 0 : etcd->tries;
    if (!is_alive || etcd->has_begun)
        return;
    etcd->has_begun = true;
    etcd->is_stored = false;
    etcd->revision = 0;
    read_page(etcd, key_of(etcd, etcd->watched, false), NODES_A_PAGE);
}

static void on_timer(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct etcd *etcd = argument;
    post(etcd, CHANNEL_LEASE, etcd->lease ? "lease/keepalive" : "lease/grant",
         etcd->lease ? json_pack("{so}", "ID", number(etcd->lease))
                     : json_pack("{si}", "TTL", (int)etcd->settings->lease),
         MAX(lease_third(etcd), 1000), on_lease);
}

static bool publish(struct cluster_backend *backend, const char *key, const uint8_t *value,
                    size_t len)
{
    struct etcd *etcd = CONTAINER_OF(backend, struct etcd, backend);
    bool is_same = strcmp(key, etcd->key) == 0 && same_bytes(value, len, etcd->value, etcd->len);
    uint8_t *copy = is_same ? NULL : realloc(etcd->value, len);
    if (!copy)
        return is_same;
    snprintf(etcd->key, sizeof(etcd->key), "%s", key);
    etcd->value = memcpy(copy, value, len);
    etcd->len = len;
    etcd->is_stored = false;
    flush(etcd);
    return true;
}

static void on_committed(void *context, const json_t *reply)
{
    struct etcd *etcd = context;
    etcd->done_at = etcd_json_number(json_object_get(reply, "header"), "revision");
    if (!json_is_true(json_object_get(reply, "succeeded")))
        end_commit(etcd, BACKEND_STALE);
    else if (etcd->done_at <= etcd->revision)
        end_commit(etcd, BACKEND_DONE);
}

static json_t *change_of(const struct etcd *etcd, const struct backend_item *item)
{
    json_t *key = key_of(etcd, item->key, false);
    return item->value ? json_pack("{s{so so}}", "request_put", "key", key, "value",
                                   etcd_json_bytes(item->value, item->len))
                       : json_pack("{s{so}}", "request_delete_range", "key", key);
}

static void commit(struct cluster_backend *backend, const struct backend_item *changes,
                   size_t count, backend_done_fn *done, void *context)
{
    struct etcd *etcd = CONTAINER_OF(backend, struct etcd, backend);
    json_t *tests = json_array();
    json_t *deeds = json_array();
    for (const struct backend_item *item = changes; item < changes + count; item++) {
        json_array_append_new(tests,
                              json_pack("{so ss so}", "key", key_of(etcd, item->key, false),
                                        "target", "MOD", "mod_revision", number(item->revision)));
        json_array_append_new(deeds, change_of(etcd, item));
    }
    bool is_whole = json_array_size(tests) == count && json_array_size(deeds) == count;
    etcd->done = done;
    etcd->done_context = context;
    post(etcd, CHANNEL_COMMIT, "kv/txn",
         is_whole ? json_pack("{sO sO}", "compare", tests, "success", deeds) : NULL, WRITE_MSEC,
         on_committed);
    json_decref(tests);
    json_decref(deeds);
}

/* The lease is left to lapse, so that a quick restart goes unnoticed. */
static void close_etcd(struct cluster_backend *backend)
{
    struct etcd *etcd = CONTAINER_OF(backend, struct etcd, backend);
    etcd_client_free(etcd->client);
    if (etcd->timer)
        event_free(etcd->timer);
    free(etcd->value);
    free(etcd);
}

struct cluster_backend *backend_on_etcd(struct event_base *base,
                                        const struct etcd_settings *settings, const char *watched,
                                        struct backend_events events)
{
    struct etcd *etcd = malloc(sizeof(*etcd));
    if (etcd) {
        *etcd = (struct etcd){
            .backend = {publish, commit, close_etcd, .server = settings->endpoints[0],
                        .fault = "no answer yet"},
            .settings = settings,
            .watched = watched,
            .events = events,
            .client = etcd_client_new(base, settings, fail, etcd),
            .timer = evtimer_new(base, on_timer, etcd),
        };
    }
    if (etcd && etcd->client && etcd->timer) {
        arm(etcd, 0);
        return &etcd->backend;
    }
    if (etcd)
        close_etcd(&etcd->backend);
    log_error("cannot set up libcurl");
    return NULL;
}
