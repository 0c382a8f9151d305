#include "admin/metrics.h"

#include "admin/conditions.h"
#include "base/histogram.h"
#include "base/words.h"
#include "release.h"

/*
 * A metric whose name ends in _total is a counter, and any other is a gauge.
 *
 * `path` says where the value is in the reply of `stats`, as keys with dots between them. A key
 * such as "ports[]" gives a series for each entry of that array. A last key of "*" gives a series
 * for each number in the object that no earlier metric has named, with the number's key as the
 * value of `label`. For example, "drops.*" gives frames_dropped_total{reason="bad_checksum"} and
 * others.
 */
struct metric {
    const char *name;
    const char *path;
    const char *label;
    const char *help;
};

#define EVENTS(part, what)                                         \
    {                                                              \
        part "_events_total", part ".*", "event",                  \
            "Events " what ", by their names in farlinkctl stats." \
    }

static const struct metric metrics[] = {
    {"uptime_seconds", "uptime", NULL, "Time since the daemon started."},
    {"links", "links", NULL, "Links in the configuration."},
    {"queries_total", "queries_by.*", "transport", "Queries received."},
    {"replies_total", "replies.*", "result", "Replies sent."},
    {"replies_by_thread_total", "answered_by.*", "thread",
     "Replies, by the thread that wrote them."},
    {"misses_total", "misses", NULL, "Queries that the cache could not answer."},
    {"reloads_total", "reloads", NULL, "Reloads that took effect."},
    {"reloads_refused_total", "reloads_refused", NULL,
     "Reloads that were refused, leaving the configuration unchanged."},
    {"query_events_total", "*", "event",
     "Events in answering DNS queries, by their names in farlinkctl stats."},
    {"frames_dropped_total", "drops.*", "reason", "Frames that workers dropped."},
    {"cache_records", "cache.records", NULL, "Records in the cache."},
    {"cache_bytes", "cache.bytes", NULL, "Memory used by the cached records."},
    EVENTS("cache", "in the cache"),
    {"notes", "notes.records", NULL, "Entries in the negative and completeness cache."},
    {"notes_bytes", "notes.bytes", NULL, "Memory used by the negative and completeness cache."},
    EVENTS("notes", "in the negative and completeness cache"),
    {"mdns_open_questions", "mdns.open_questions", NULL,
     "mDNS questions that are being asked on the links."},
    {"mdns_open_errands", "mdns.open_errands", NULL,
     "Background mDNS queries in progress, which no client waits for."},
    EVENTS("mdns", "in sending mDNS queries and receiving mDNS messages"),
    {"responder_records", "responder.records", NULL, "Records that are published by mDNS."},
    {"responder_goodbyes_due", "responder.goodbyes_due", NULL,
     "mDNS goodbye records waiting to be sent."},
    EVENTS("responder", "in answering mDNS queries"),
    {"waiting_queries", "waits.waiting", NULL, "DNS queries waiting for an mDNS answer."},
    EVENTS("waits", "among DNS queries that wait for an mDNS answer"),
    EVENTS("network", "below mDNS on the links (frames, ARP, ND, IGMP and MLD)"),
    {"builder_queries", "builder.held", NULL, "Costly queries that the builder thread holds."},
    EVENTS("builder", "in the builder thread, which answers costly queries"),
    {"connections", "stream.connections", NULL, "TCP and TLS connections."},
    {"connections_max", "stream.connections_max", NULL, "The limit on TCP and TLS connections."},
    {"forwards", "stream.forwards", NULL, "Queries that wait for an upstream resolver."},
    EVENTS("stream", "on kernel sockets"),
    {"subscriptions", "live.subscriptions", NULL, "Subscriptions by DNS Push and LLQ."},
    {"topics", "live.topics", NULL, "Distinct questions among the subscriptions."},
    {"watches", "live.watches", NULL,
     "Distinct subscribed questions, counted once for each link that they are asked on."},
    {"topics_cut", "live.topics_cut", NULL,
     "Subscribed questions whose answer is too large to send in full."},
    EVENTS("live", "among subscriptions"),
    {"push_sessions", "push.sessions", NULL, "DSO sessions."},
    EVENTS("push", "in DNS Push"),
    {"llq_active", "llq.active", NULL, "Long-lived queries."},
    EVENTS("llq", "in LLQ"),
    {"llq_errors_total", "llq.errors.*", "error", "LLQ requests that got an error."},
    {"dnssec_keys", "dnssec.keys", NULL, "Keys that sign the zones."},
    {"dnssec_waiting_queries", "dnssec.waiting", NULL, "Queries that wait for a signature."},
    EVENTS("dnssec", "in signing"),
    {"srp_hosts", "srp.hosts", NULL,
     "Hosts registered by SRP, including those with only a key lease left."},
    {"srp_services", "srp.services", NULL, "Services registered by SRP."},
    {"srp_pending_updates", "srp.pending", NULL, "SRP Updates in progress or queued."},
    EVENTS("srp", "in the SRP registrar"),
    {"srp_updates_total", "srp.updates.*", "outcome", "SRP Updates that have been answered."},
    {"zeroconf_nodes", "zeroconf.nodes", NULL, "Nodes in the network of proxies."},
    {"zeroconf_zones", "zeroconf.zones", NULL,
     "Zones published by all nodes in the network of proxies."},
    {"zeroconf_offline", "zeroconf.offline", NULL, "1 while etcd cannot be reached."},
    {"zeroconf_conflicts", "zeroconf.conflicts", NULL,
     "Configured names that lost a conflict, and domains that nodes disagree about."},
    {"zeroconf_zones_left_out", "zeroconf.zones_left_out", NULL,
     "Zones that this node does not publish because its record in etcd is full."},
    {"zeroconf_lists_cut", "zeroconf.lists_cut", NULL,
     "1 if the list of browse domains (b._dns-sd._udp) is too long and was cut."},
    {"zeroconf_shared_hosts", "zeroconf.shared_hosts", NULL, "Registered hosts in etcd."},
    EVENTS("zeroconf", "in the network of proxies"),
    EVENTS("admin", "in the stats socket, HTTP and the log"),
    {"memory_bytes", "memory.*", "kind", "Memory of the process."},
    {"worker_events_total", "workers[].*", "event",
     "Events in each worker, by their names in farlinkctl stats."},
    {"ring_places", "workers[].ring_places.*", "ring", "Slots in a queue to or from a worker."},
    {"ring_taken", "workers[].ring_taken.*", "ring",
     "Slots in use in a queue to or from a worker."},
    {"port_up", "ports[].up", NULL, "1 if the port has a carrier."},
    {"port_mtu_bytes", "ports[].mtu", NULL, "The port's MTU."},
    {"port_buffers", "ports[].buffers", NULL, "Frame buffers in the port's pool."},
    {"port_buffers_free", "ports[].buffers_free", NULL, "Free frame buffers in the port's pool."},
    {"port_frames_total", "ports[].*", "outcome", "Frames, as the device counts them."},
    {"link_hits_total", "all_links[].hits", NULL, "Queries for the link that the cache answered."},
    {"link_misses_total", "all_links[].misses", NULL,
     "Queries for which the link had to be asked by mDNS."},
    {"link_partial_answers_total", "all_links[].partial_answers", NULL,
     "Replies built that leave out members of a list of the link."},
    {"link_mdns_received_total", "all_links[].mdns_in", NULL,
     "mDNS messages received on the link."},
    {"link_mdns_sent_total", "all_links[].mdns_out", NULL, "mDNS packets sent on the link."},
    {"link_held_back_total", "all_links[].held_back", NULL,
     "Times that the link's rate limit delayed an mDNS query packet."},
    {"link_records", "all_links[].records", NULL, "The link's records in the cache."},
    {"link_last_heard_seconds", "all_links[].last_heard", NULL,
     "Time since the link's last frame."},
    {"link_silent", "all_links[].silent", NULL,
     "1 if the port is up and no frame has ever arrived from the link."},
};

/*
 * Three parallel word lists: the arrays that a path may start with, the label that tells an array's
 * entries apart, and the field of an entry that holds that label's value.
 */
#define ARRAYS       "workers[] ports[] all_links[]"
#define ARRAY_LABELS "core port link"
#define ARRAY_KEYS   "core name name"

struct series {
    FILE *out;
    const struct metric *metric;
    char array_label[WORDS_HINT_SIZE]; /* "" outside an array */
    json_t *entry_name;                /* the value of `array_label`; NULL outside an array */
};

static void put_label(FILE *out, const char *name, const char *value)
{
    fprintf(out, "%s=\"", name);
    for (; *value; value++) {
        if (strchr("\\\"\n", *value))
            fputc('\\', out);
        fputc(*value == '\n' ? 'n' : *value, out);
    }
    fputc('"', out);
}

static void put_sample(const struct series *series, const char *label_value, const json_t *value)
{
    FILE *out = series->out;
    bool in_array = series->entry_name != NULL;
    fprintf(out, "farlink_%s%s", series->metric->name, in_array || label_value ? "{" : "");
    if (json_is_string(series->entry_name))
        put_label(out, series->array_label, json_string_value(series->entry_name));
    else if (in_array)
        fprintf(out, "%s=\"%lld\"", series->array_label, json_integer_value(series->entry_name));
    if (in_array && label_value)
        fputc(',', out);
    if (label_value)
        put_label(out, series->metric->label, label_value);
    fprintf(out, "%s %lld\n", in_array || label_value ? "}" : "",
            json_integer_value(value) + json_is_true(value));
}

/*
 * Writes the samples that `path` selects in `object`. A number that the path names is deleted from
 * the object, so that a later "*" does not write it again.
 */
static void put_fields(const struct series *series, json_t *object, const char *path)
{
    for (const char *dot; (dot = strchr(path, '.')); path = dot + 1)
        object = json_object_getn(object, path, (size_t)(dot - path));
    const char *key = NULL;
    json_t *value = json_object_get(object, path);
    if (json_is_integer(value) || json_is_boolean(value)) {
        put_sample(series, NULL, value);
        json_object_del(object, path);
    }
    json_object_foreach(*path == '*' ? object : NULL, key, value) {
        if (json_is_integer(value) && value != series->entry_name)
            put_sample(series, key, value);
    }
}

static void put_help_and_type(FILE *out, const char *name, const char *type, const char *help)
{
    fprintf(out, "# HELP farlink_%s %s\n# TYPE farlink_%s %s\n", name, help, name, type);
}

static void put_metric(FILE *out, const struct metric *metric, json_t *stats)
{
    struct series series = {.out = out, .metric = metric};
    char first[WORDS_HINT_SIZE];
    char key[WORDS_HINT_SIZE];
    put_help_and_type(out, metric->name, strstr(metric->name, "_total") ? "counter" : "gauge",
                      metric->help);
    snprintf(first, sizeof(first), "%.*s", (int)strcspn(metric->path, "."), metric->path);
    int array = words_find(ARRAYS, first);
    if (array < 0) {
        put_fields(&series, stats, metric->path);
        return;
    }
    size_t index = 0;
    json_t *entry = NULL;
    words_at(ARRAY_LABELS, (size_t)array, series.array_label);
    words_at(ARRAY_KEYS, (size_t)array, key);
    json_array_foreach(json_object_getn(stats, first, strlen(first) - 2), index, entry) {
        series.entry_name = json_object_get(entry, key);
        put_fields(&series, entry, metric->path + strlen(first) + 1);
    }
}

/* Writes the histogram of waits for a link. `times` has its buckets first, in rising order. */
static void put_cold_answers(FILE *out, json_t *times)
{
    json_int_t count = json_integer_value(json_object_get(times, "count"));
    void *bucket = json_object_iter(times);
    put_help_and_type(out, "cold_answer_seconds", "histogram",
                      "How long DNS queries waited for an mDNS answer.");
    for (size_t i = 0; i < HISTOGRAM_BOUNDS; i++, bucket = json_object_iter_next(times, bucket))
        fprintf(out, "farlink_cold_answer_seconds_bucket{le=\"%g\"} %lld\n",
                (double)histogram_bounds[i] / 1000,
                json_integer_value(json_object_iter_value(bucket)));
    fprintf(out,
            "farlink_cold_answer_seconds_bucket{le=\"+Inf\"} %lld\n"
            "farlink_cold_answer_seconds_sum %.3f\nfarlink_cold_answer_seconds_count %lld\n",
            count, (double)json_integer_value(json_object_get(times, "sum_ms")) / 1000, count);
}

/* Writes the labels "cause" and "setting", the closing brace, and the value. */
static void put_cause(FILE *out, enum cause cause, json_int_t value)
{
    const struct cause_text *text = &cause_texts[cause];
    fprintf(out, "cause=\"%s\",setting=\"%s\"} %lld\n", text->name,
            text->setting ? text->setting : "none", value);
}

/* A link has a series only while a cause holds, since thousands of links would each have a dozen.
 */
static void put_incomplete(FILE *out, const json_t *counts, const json_t *links)
{
    put_help_and_type(out, "incomplete", "gauge",
                      "Links whose answers are incomplete for this cause, or 1 for a cause that "
                      "concerns the whole node.");
    for (enum cause cause = 0; cause < CAUSES; cause++) {
        fputs("farlink_incomplete{", out);
        put_cause(out, cause, json_integer_value(json_object_get(counts, cause_texts[cause].name)));
    }
    put_help_and_type(out, "link_incomplete", "gauge",
                      "1 while the link's answers are incomplete for this cause, and else absent.");
    size_t index = 0;
    const json_t *link = NULL;
    json_array_foreach(links, index, link) {
        const json_t *names = json_object_get(link, "incomplete");
        const char *link_name = json_string_value(json_object_get(link, "name"));
        size_t at = 0; /* the names are in the order of the causes */
        for (enum cause cause = 0; link_name && cause < CAUSES && at < json_array_size(names);
             cause++) {
            if (strcmp(json_string_value(json_array_get(names, at)), cause_texts[cause].name) != 0)
                continue;
            fputs("farlink_link_incomplete{", out);
            put_label(out, "link", link_name);
            fputc(',', out);
            put_cause(out, cause, 1);
            at++;
        }
    }
}

void metrics_write(FILE *out, json_t *stats, json_t *links, bool healthy)
{
    size_t index = 0;
    json_t *link = NULL;
    json_array_foreach(json_object_get(links, "links"), index, link) {
        const char *health = json_string_value(json_object_get(link, "health"));
        json_object_set_new(link, "silent", json_boolean(health && strcmp(health, "silent") == 0));
    }
    json_object_set(stats, "all_links", json_object_get(links, "links"));
    /* queries_total has this number by transport, so keep it out of query_events_total. */
    json_object_del(stats, "queries");
    put_help_and_type(out, "build_info", "gauge", "Always 1, with the version as a label.");
    fprintf(out, "farlink_build_info{version=\"%s\"} 1\n", FARLINK_VERSION);
    put_help_and_type(out, "healthy", "gauge", "0 if a thread has stalled or a port is down.");
    fprintf(out, "farlink_healthy %d\n", healthy);
    put_incomplete(out, json_object_get(stats, "incomplete"), json_object_get(links, "links"));
    put_cold_answers(out, json_object_get(stats, "cold_answers"));
    for (size_t i = 0; i < ARRAY_LEN(metrics); i++)
        put_metric(out, &metrics[i], stats);
}
