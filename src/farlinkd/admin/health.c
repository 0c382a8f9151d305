/* The functions of health.h, and the command `status`. */
#include "admin/health.h"

#include <pwd.h>
#include <unistd.h>

#include "admin/cluster_status.h"
#include "os/thread.h"
#include "release.h"

#define SILENT_NAMES_MAX 10 /* the most silent links that `status` lists by name */

enum link_health link_health(const struct daemon_state *daemon, uint32_t link, msec_t now)
{
    msec_t heard_at = counter_get(&links_at(control_links(daemon->control), link)->heard_at);
    if (control_carrier(daemon->control, daemon->config->links[link].port) == 0)
        return LINK_DOWN;
    if (heard_at == 0)
        return LINK_SILENT;
    return now > heard_at + LINK_QUIET_AFTER ? LINK_QUIET : LINK_OK;
}

const char *link_health_name(enum link_health health)
{
    static const char *const names[LINK_HEALTHS] = {"ok", "quiet", "silent", "down"};
    return names[health];
}

static void add_link_hits(struct link_answer_counts *sum, const struct link_table *hits,
                          uint32_t link)
{
    const struct link_hit_counters *counters = link_hits_of(hits, link);
    sum->hits += counter_get(&counters->hits);
    sum->misses += counter_get(&counters->misses);
    sum->partial_answers += counter_get(&counters->partial_answers);
}

struct link_answer_counts link_answer_counts(const struct daemon_state *daemon, uint32_t link)
{
    struct link_answer_counts sum = {0};
    for (size_t i = 0; i < dataplane_worker_count(daemon->dataplane); i++)
        add_link_hits(&sum, &dataplane_worker_stats(daemon->dataplane, i)->link_hits, link);
    add_link_hits(&sum, &control_stats(daemon->control)->link_hits, link);
    add_link_hits(&sum, &builder_stats(daemon->builder)->link_hits, link);
    add_link_hits(&sum, &stream_stats(daemon->stream)->link_hits, link);
    return sum;
}

/* Returns one link's mDNS and record counts. The counts of DNS queries are left at 0. */
static struct totals totals_of_link(const struct control *control, uint32_t link)
{
    const struct mdns_receive_counters *in = mdns_engine_counters(control_mdns(control), link);
    return (struct totals){
        .mdns_in = counter_get(&in->responses_received) + counter_get(&in->queries_received),
        .mdns_out =
            counter_get(
                &mdns_querier_counters(control_mdns(control)->querier, link)->packets_sent) +
            counter_get(
                &mdns_responder_counters(control_links(control)->responder, link)->packets_sent),
        .records =
            counter_get(&mdns_cache_link(control_mdns(control)->cache, link)->counters.records),
    };
}

json_t *link_summary(const struct daemon_state *daemon, uint32_t link, msec_t now)
{
    const struct config_link *config = &daemon->config->links[link];
    const struct control *control = daemon->control;
    msec_t heard_at = counter_get(&links_at(control_links(control), link)->heard_at);
    json_t *summary = json_pack(
        "{ss ss so so ss so}", "name", config->name, "port",
        daemon->config->ports[config->port].name, "vlan",
        config->vlan ? json_integer(config->vlan) : json_null(), "zone",
        fields_name(&daemon->config->proxy.links[link].zone), "health",
        link_health_name(link_health(daemon, link, now)), "last_heard",
        heard_at ? json_integer((json_int_t)((MAX(now, heard_at) - heard_at) / SECONDS(1)))
                 : json_null());
    struct totals totals = totals_of_link(control, link);
    struct link_answer_counts answers = link_answer_counts(daemon, link);
    json_object_set_new(summary, "incomplete", incomplete_causes_of_link(daemon, link, now));
    fields_add(summary, "hits", answers.hits);
    fields_add(summary, "misses", answers.misses);
    fields_add(summary, "partial_answers", answers.partial_answers);
    fields_add(summary, "mdns_in", totals.mdns_in);
    fields_add(summary, "mdns_out", totals.mdns_out);
    fields_add(
        summary, "held_back",
        counter_get(&mdns_querier_counters(control_mdns(control)->querier, link)->rate_limited));
    fields_add(summary, "records", totals.records);
    return summary;
}

json_t *health_problems(const struct daemon_state *daemon)
{
    json_t *problems = json_array();
    for (size_t i = 0; threads_stalled(i); i++)
        json_array_append_new(problems,
                              json_sprintf("the thread %s has stalled", threads_stalled(i)));
    for (size_t i = 0; i < daemon->config->port_count; i++) {
        if (control_carrier(daemon->control, i) == 0)
            json_array_append_new(problems,
                                  json_sprintf("port %s is down", daemon->config->ports[i].name));
    }
    return problems;
}

static void add_thread(struct totals *totals, const struct proxy_counters *counters)
{
    totals->queries += counter_get(&counters->queries);
    totals->misses += counter_get(&counters->misses);
    totals->servfail += counter_get(&counters->replies.servfail);
}

struct totals health_totals(const struct daemon_state *daemon)
{
    struct totals totals = {0};
    for (size_t i = 0; i < dataplane_worker_count(daemon->dataplane); i++)
        add_thread(&totals, &dataplane_worker_stats(daemon->dataplane, i)->proxy);
    for (enum transport transport = 0; transport < TRANSPORTS; transport++)
        add_thread(&totals, &stream_stats(daemon->stream)->transports[transport]);
    add_thread(&totals, &control_stats(daemon->control)->answers);
    add_thread(&totals, &builder_stats(daemon->builder)->answers);
    for (uint32_t link = 0; link < daemon->config->registry.count; link++) {
        if (!links_at(control_links(daemon->control), link)->ever_used)
            continue;
        struct totals of_link = totals_of_link(daemon->control, link);
        totals.mdns_in += of_link.mdns_in;
        totals.mdns_out += of_link.mdns_out;
        totals.records += of_link.records;
    }
    return totals;
}

/* Adds the number of links in each state of health, and the names of the first silent links. */
static void add_links(json_t *status, const struct daemon_state *daemon, msec_t now)
{
    const struct config *config = daemon->config;
    json_t *counts = fields_section(status, "links");
    json_t *silent = json_array();
    for (enum link_health health = 0; health < LINK_HEALTHS; health++)
        fields_add(counts, link_health_name(health), 0);
    for (uint32_t i = 0; i < config->link_count; i++) {
        enum link_health health = link_health(daemon, config->link_order[i], now);
        fields_add(counts, link_health_name(health), 1);
        if (health == LINK_SILENT && json_array_size(silent) < SILENT_NAMES_MAX)
            json_array_append_new(silent, json_string(config->links[config->link_order[i]].name));
    }
    json_object_set_new(status, "silent_links", silent);
}

json_t *command_status(struct invocation *invocation)
{
    const struct daemon_state *daemon = invocation->daemon;
    const struct passwd *user = getpwuid(geteuid());
    json_t *problems = health_problems(daemon);
    bool serving = json_array_size(problems) == 0;
    incomplete_update(invocation->daemon, invocation->now);
    json_t *incomplete = incomplete_describe(daemon, NULL, 0, invocation->now);
    for (size_t i = 0; i < json_array_size(incomplete); i++)
        json_array_append(problems, json_object_get(json_array_get(incomplete, i), "text"));
    bool healthy = serving && json_array_size(incomplete) == 0;
    json_t *status = json_pack(
        "{sb sb so so ss so so? so? ss}", "healthy", healthy, "serving", serving, "problems",
        problems, "incomplete", incomplete, "version", FARLINK_VERSION, "hostname",
        fields_name(daemon->config->proxy.name_servers), "file",
        daemon->file ? fields_bytes(daemon->file, strlen(daemon->file)) : NULL, "user",
        user ? json_string(user->pw_name) : NULL, "log_level", log_level_name(log_get_level()));
    struct totals totals = health_totals(daemon);
    fields_add(status, "uptime", (invocation->now - daemon->started_at) / SECONDS(1));
    fields_add(status, "workers", dataplane_worker_count(daemon->dataplane));
    fields_add(status, "ports", daemon->config->port_count);
#define ADD_TOTAL(name) fields_add(status, #name, totals.name);
    TOTALS_COUNTED(ADD_TOTAL)
    ADD_TOTAL(records)
    fields_add(status, "subscriptions", counter_get(&stream_topics(daemon->stream)->subscriptions));
    json_object_set_new(
        status, "registrations",
        daemon->config->srp.enabled
            ? json_integer((json_int_t)counter_get(
                  &registrations_counters(control_registrations(daemon->control))->hosts))
            : json_null());
    json_object_set_new(status, "network",
                        daemon->cluster ? cluster_status_summary(daemon->cluster) : json_null());
    add_links(status, daemon, invocation->now);
    return status;
}
