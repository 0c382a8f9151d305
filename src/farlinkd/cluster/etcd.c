/*
 * The cluster backend for etcd. It runs on its event loop's thread; see cluster/backend.h.
 *
 * To join the cluster, the backend gets a lease, reads every key at one revision, and watches for
 * changes from the next revision on. It recovers from every error in the same way, whether a member
 * is lost, the watch falls behind a compaction or etcd restarts empty: it joins again through the
 * next endpoint.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "base/log.h"
#include "cluster/backend.h"
#include "cluster/etcd_client.h"

#define FULL_KEY_SIZE           (ETCD_PREFIX_MAX + BACKEND_KEY_SIZE)
#define READ_TIMEOUT_MSEC       20000
#define WRITE_TIMEOUT_MSEC      5000
#define RETRY_MSEC              100L /* doubles each time that all endpoints have failed */
#define DOUBLINGS_MAX           4
#define WATCH_WAIT_RENEWALS_MAX 6   /* the length of two leases */
#define NODES_PER_PAGE          100 /* node records are large, and their keys sort first */
#define KEYS_PER_PAGE           2000

struct etcd {
    struct cluster_backend backend;
    const struct etcd_settings *settings;
    const char *watched;
    struct backend_events events;
    struct etcd_client *client;
    struct event *timer;          /* for the next attempt to join, or renewal of the lease */
    size_t endpoint;              /* modulo the number of endpoints, the one in use */
    unsigned failed_attempts;     /* in a row */
    bool has_started_sync;        /* this attempt has begun to read the keys */
    unsigned watch_wait_renewals; /* lease renewals while waiting for the watch to begin */
    int64_t lease;                /* the lease's ID; 0 for none */
    int64_t revision;             /* that of the full read, then that of the last watch event */

    /* This node's own key and value. */
    char key[BACKEND_KEY_SIZE];
    uint8_t *value;
    size_t len;
    bool is_stored; /* etcd has the value, or a request to store it has been sent */

    backend_done_fn *done; /* of the commit in progress, or NULL */
    void *done_context;
    int64_t commit_revision; /* the revision that the commit made; 0 until etcd replies */
};

static void send_request(struct etcd *etcd, enum etcd_channel channel, const char *path,
                         json_t *body, long timeout, etcd_client_reply_fn *reply)
{
    etcd_client_post(etcd->client, channel, etcd->endpoint % etcd->settings->endpoint_count, path,
                     body, timeout, reply);
}

static void set_timer(struct etcd *etcd, long msec)
{
    event_add(etcd->timer, &(struct timeval){msec / 1000, msec % 1000 * 1000});
}

static json_t *encode_number(int64_t value)
{
    return json_sprintf("%" PRId64, value);
}

/*
 * Returns `key` with the configured prefix, in base 64. With `is_range_end` the last byte is
 * incremented, which gives etcd's `range_end` for all keys that begin with `key`.
 */
static json_t *encode_key(const struct etcd *etcd, const char *key, bool is_range_end)
{
    char full[FULL_KEY_SIZE];
    int len = snprintf(full, sizeof(full), "%s%s", etcd->settings->prefix, key);
    full[len - 1] = (char)(full[len - 1] + is_range_end);
    return etcd_json_bytes(full, (size_t)len);
}

static void end_commit(struct etcd *etcd, enum backend_result result)
{
    backend_done_fn *done = etcd->done;
    etcd->done = NULL;
    etcd->commit_revision = 0;
    if (done)
        done(etcd->done_context, result);
}

/*
 * Handles any error: cancels all requests, goes offline, and schedules an attempt to join through
 * the next endpoint, with exponential backoff and jitter.
 */
static void fail_over(void *context, const char *error)
{
    struct etcd *etcd = context;
    struct cluster_backend *backend = &etcd->backend;
    bool was_online = backend->is_online;
    log_line(etcd->failed_attempts < etcd->settings->endpoint_count ? LOG_LEVEL_WARNING
                                                                    : LOG_LEVEL_DEBUG,
             "etcd at %s: %s", backend->server, error);
    snprintf(backend->fault, sizeof(backend->fault), "%s: %s", backend->server, error);
    counter_inc(&backend->failures);
    etcd_client_cancel_all(etcd->client);
    backend->is_online = etcd->has_started_sync = false;
    backend->server = etcd->settings->endpoints[++etcd->endpoint % etcd->settings->endpoint_count];
    long backoff =
        RETRY_MSEC << MIN(etcd->failed_attempts / etcd->settings->endpoint_count, DOUBLINGS_MAX);
    etcd->failed_attempts++;
    set_timer(etcd, backoff / 2 + (long)(hash_bytes(&etcd->endpoint, sizeof(etcd->endpoint)) %
                                         (uint64_t)backoff));
    end_commit(etcd, BACKEND_UNKNOWN);
    if (was_online)
        etcd->events.left(etcd->events.context);
}

static etcd_client_reply_fn on_put;

/* Writes this node's key under its lease, if etcd lacks the value and a request can be sent. */
static void put_own_key(struct etcd *etcd)
{
    if (etcd->is_stored || !etcd->value || !etcd->backend.is_online ||
        etcd_client_is_busy(etcd->client, CHANNEL_KEYS))
        return;
    etcd->is_stored = true;
    send_request(etcd, CHANNEL_KEYS, "kv/put",
                 json_pack("{so so so}", "key", encode_key(etcd, etcd->key, false), "value",
                           etcd_json_bytes(etcd->value, etcd->len), "lease",
                           encode_number(etcd->lease)),
                 WRITE_TIMEOUT_MSEC, on_put);
}

static void on_put(void *context, const json_t *reply)
{
    (void)reply;
    struct etcd *etcd = context;
    counter_inc(&etcd->backend.publications);
    put_own_key(etcd);
}

/*
 * Handles a report of this node's own key. `lease` is the key's lease, or 0 if the key was deleted.
 * Returns false if another node has written the key, which makes it that node's record.
 */
static bool check_own_key(struct etcd *etcd, const struct backend_item *item, int64_t lease)
{
    bool is_taken = etcd->backend.is_online && lease != 0 && lease != etcd->lease;
    if (!etcd->backend.is_online)
        etcd->is_stored =
            lease == etcd->lease && same_bytes(item->value, item->len, etcd->value, etcd->len);
    else if (is_taken)
        etcd->events.own_key_taken(etcd->events.context);
    else if (lease == 0)
        etcd->is_stored = false;
    return !is_taken;
}

/*
 * Passes one of etcd's key-value pairs to `key_changed`. If there is no memory, calls fail_over()
 * and returns false.
 */
static bool report_key(struct etcd *etcd, const json_t *pair, bool exists)
{
    size_t prefix_len = strlen(etcd->settings->prefix);
    size_t key_len = 0;
    struct backend_item item = {.revision = etcd_json_number(pair, "mod_revision")};
    char *key = (char *)etcd_json_read_bytes(pair, "key", &key_len);
    uint8_t *value = etcd_json_read_bytes(pair, "value", &item.len);
    bool has_memory = key && value;
    if (has_memory && key_len > prefix_len && strlen(key) == key_len) {
        item.key = key + prefix_len;
        item.value = exists ? value : NULL;
        if (strcmp(item.key, etcd->key) != 0 ||
            !check_own_key(etcd, &item, exists ? etcd_json_number(pair, "lease") : 0))
            has_memory = etcd->events.key_changed(etcd->events.context, &item);
    }
    free(key);
    free(value);
    if (!has_memory)
        fail_over(etcd, "out of memory");
    return has_memory;
}

/* Handles each message of the watch. The first one completes the join. */
static void on_watch(void *context, const json_t *reply)
{
    struct etcd *etcd = context;
    size_t index = 0;
    const json_t *event = NULL;
    if (json_is_true(json_object_get(reply, "canceled"))) {
        fail_over(etcd, json_object_get(reply, "compact_revision")
                            ? "the watch fell behind a compaction"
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
        if (!report_key(etcd, pair, !json_object_get(event, "type")))
            return;
    }
    put_own_key(etcd);
    if (etcd->commit_revision != 0 && etcd->commit_revision <= etcd->revision)
        end_commit(etcd, BACKEND_DONE);
}

static etcd_client_reply_fn on_page;

static void read_page(struct etcd *etcd, json_t *from, int limit)
{
    send_request(etcd, CHANNEL_KEYS, "kv/range",
                 json_pack("{so so so si}", "key", from, "range_end",
                           encode_key(etcd, etcd->watched, true), "revision",
                           encode_number(etcd->revision), "limit", limit),
                 READ_TIMEOUT_MSEC, on_page);
}

/* Reports one page of the full read, and then asks for the next page or starts the watch. */
static void on_page(void *context, const json_t *reply)
{
    struct etcd *etcd = context;
    const json_t *pairs = json_object_get(reply, "kvs");
    const json_t *last = json_array_get(pairs, json_array_size(pairs) - 1);
    if (etcd->revision == 0) {
        etcd->revision = etcd_json_number(json_object_get(reply, "header"), "revision");
        etcd->events.sync_started(etcd->events.context);
    }
    for (size_t i = 0; i < json_array_size(pairs); i++) {
        if (!report_key(etcd, json_array_get(pairs, i), true))
            return;
    }
    if (last && json_is_true(json_object_get(reply, "more"))) {
        size_t len = 0;
        uint8_t *key = etcd_json_read_bytes(last, "key", &len);
        read_page(etcd, key ? etcd_json_bytes(key, len + 1) : NULL,
                  etcd_json_number(last, "lease") != 0 ? NODES_PER_PAGE : KEYS_PER_PAGE);
        free(key);
        return;
    }
    etcd->watch_wait_renewals = 0;
    send_request(etcd, CHANNEL_WATCH, "watch",
                 json_pack("{s{so so so}}", "create_request", "key",
                           encode_key(etcd, etcd->watched, false), "range_end",
                           encode_key(etcd, etcd->watched, true), "start_revision",
                           encode_number(etcd->revision + 1)),
                 0, on_watch);
}

/* Returns a third of the lease, in milliseconds. */
static long renewal_interval(const struct etcd *etcd)
{
    return (long)etcd->settings->lease * 1000 / 3;
}

/*
 * Handles the reply to a grant or renewal of the lease. The first valid lease of an attempt starts
 * the full read.
 */
static void on_lease(void *context, const json_t *reply)
{
    struct etcd *etcd = context;
    bool is_alive = etcd_json_number(reply, "TTL") > 0;
    etcd->lease = is_alive ? etcd_json_number(reply, "ID") : 0;
    if (!is_alive && etcd->has_started_sync) {
        fail_over(etcd, "the lease has lapsed");
        return;
    }
    if (!etcd->backend.is_online && etcd_client_is_busy(etcd->client, CHANNEL_WATCH) &&
        ++etcd->watch_wait_renewals > WATCH_WAIT_RENEWALS_MAX) {
        fail_over(etcd, "the watch did not begin");
        return;
    }
    set_timer(etcd, is_alive ? renewal_interval(etcd) : RETRY_MSEC);
    etcd->failed_attempts = etcd->backend.is_online ? 0 : etcd->failed_attempts;
    if (!is_alive || etcd->has_started_sync)
        return;
    etcd->has_started_sync = true;
    etcd->is_stored = false;
    etcd->revision = 0;
    read_page(etcd, encode_key(etcd, etcd->watched, false), NODES_PER_PAGE);
}

static void on_timer(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct etcd *etcd = argument;
    send_request(etcd, CHANNEL_LEASE, etcd->lease ? "lease/keepalive" : "lease/grant",
                 etcd->lease ? json_pack("{so}", "ID", encode_number(etcd->lease))
                             : json_pack("{si}", "TTL", (int)etcd->settings->lease),
                 MAX(renewal_interval(etcd), 1000), on_lease);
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
    put_own_key(etcd);
    return true;
}

/*
 * A successful commit ends only when the watch has reached the commit's revision, here or in
 * on_watch(), so that the caller has seen its own changes.
 */
static void on_committed(void *context, const json_t *reply)
{
    struct etcd *etcd = context;
    etcd->commit_revision = etcd_json_number(json_object_get(reply, "header"), "revision");
    if (!json_is_true(json_object_get(reply, "succeeded")))
        end_commit(etcd, BACKEND_STALE);
    else if (etcd->commit_revision <= etcd->revision)
        end_commit(etcd, BACKEND_DONE);
}

static json_t *encode_change(const struct etcd *etcd, const struct backend_item *item)
{
    json_t *key = encode_key(etcd, item->key, false);
    return item->value ? json_pack("{s{so so}}", "request_put", "key", key, "value",
                                   etcd_json_bytes(item->value, item->len))
                       : json_pack("{s{so}}", "request_delete_range", "key", key);
}

static void commit(struct cluster_backend *backend, const struct backend_item *changes,
                   size_t count, backend_done_fn *done, void *context)
{
    struct etcd *etcd = CONTAINER_OF(backend, struct etcd, backend);
    json_t *comparisons = json_array();
    json_t *operations = json_array();
    for (const struct backend_item *item = changes; item < changes + count; item++) {
        json_array_append_new(
            comparisons, json_pack("{so ss so}", "key", encode_key(etcd, item->key, false),
                                   "target", "MOD", "mod_revision", encode_number(item->revision)));
        json_array_append_new(operations, encode_change(etcd, item));
    }
    bool has_memory = json_array_size(comparisons) == count && json_array_size(operations) == count;
    etcd->done = done;
    etcd->done_context = context;
    send_request(etcd, CHANNEL_COMMIT, "kv/txn",
                 has_memory ? json_pack("{sO sO}", "compare", comparisons, "success", operations)
                            : NULL,
                 WRITE_TIMEOUT_MSEC, on_committed);
    json_decref(comparisons);
    json_decref(operations);
}

/* The lease is left to expire, so that the other nodes do not notice a quick restart. */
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
            .client = etcd_client_new(base, settings, fail_over, etcd),
            .timer = evtimer_new(base, on_timer, etcd),
        };
    }
    if (etcd && etcd->client && etcd->timer) {
        set_timer(etcd, 0);
        return &etcd->backend;
    }
    if (etcd)
        close_etcd(&etcd->backend);
    log_error("cannot set up libcurl");
    return NULL;
}
