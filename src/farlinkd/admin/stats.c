/*
 * The commands `stats` and `links`. For the main thread. They only read counters, so they never
 * delay another thread.
 */
#include <stdio.h>
#include <stdlib.h>

#include "admin/cluster_status.h"
#include "admin/health.h"
#include "admin/listing.h"
#include "os/logger.h"
#include "os/system.h"
#include "release.h"

/*
 * Pass ADD to a module's X-macro of counters. It adds each counter in the struct `from` to the
 * field of the same name in the JSON object `to`.
 */
#define ADD(name) fields_add(to, #name, counter_get(&from->name));

static void add_queries(json_t *to, const struct proxy_counters *from)
{
    PROXY_QUERY_COUNTERS(ADD)
}

static void add_replies(json_t *stats, const char *thread, const struct proxy_counters *from)
{
#define ADD_REPLY(name)                                                                    \
    fields_add(fields_section(stats, "replies"), #name, counter_get(&from->replies.name)); \
    fields_add(fields_section(stats, "answered_by"), thread, counter_get(&from->replies.name));
    PROXY_REPLY_COUNTERS(ADD_REPLY)
    add_queries(stats, from);
}

static void add_transport(json_t *stats, const char *name, const char *thread,
                          const struct proxy_counters *from)
{
    add_replies(stats, thread, from);
    fields_add(fields_section(stats, "queries_by"), name, counter_get(&from->queries));
}

static void add_worker(json_t *to, const struct worker_stats *from)
{
    WORKER_COUNTERS(ADD)
}

static void add_builder(json_t *to, const struct builder_stats *from)
{
    BUILDER_COUNTERS(ADD)
}

static void add_drops(json_t *to, const struct worker_stats *from)
{
#define ADD_DROP(name) fields_add(to, #name, counter_get(&from->drops.name));
    WORKER_DROPS(ADD_DROP)
}

static void add_link_frames(json_t *to, const struct link *from)
{
#define ADD_OF(part, name)   fields_add(to, #name, counter_get(&from->part.name));
#define ADD_OWN(name)        ADD_OF(counters, name)
#define ADD_HOST(name)       ADD_OF(host.counters, name)
#define ADD_REASSEMBLY(name) ADD_OF(reassembly.counters, name)
    LINK_COUNTERS(ADD_OWN)
    NET_HOST_COUNTERS(ADD_HOST)
    REASSEMBLY_COUNTERS(ADD_REASSEMBLY)
}

static void add_cache(json_t *to, const struct mdns_link_cache *from)
{
    MDNS_CACHE_COUNTERS(ADD_OWN)
}

static void add_querier(json_t *to, const struct mdns_querier_counters *from)
{
    MDNS_QUERIER_COUNTERS(ADD)
}

static void add_received(json_t *to, const struct mdns_receive_counters *from)
{
    MDNS_RECEIVE_COUNTERS(ADD)
}

static void add_background(json_t *to, const struct mdns_background_counters *from)
{
    MDNS_BACKGROUND_COUNTERS(ADD)
}

static void add_responder(json_t *to, const struct mdns_responder_counters *from)
{
    MDNS_RESPONDER_COUNTERS(ADD)
}

static void add_pending(json_t *to, const struct pending_counters *from)
{
    PENDING_COUNTERS(ADD)
}

/* Adds all counters of one link to the sections of `to`, so repeated calls give a total. */
static void add_link(json_t *to, const struct control *control, uint32_t link)
{
    add_cache(fields_section(to, "cache"), mdns_cache_link(control_mdns(control)->cache, link));
    add_querier(fields_section(to, "mdns"),
                mdns_querier_counters(control_mdns(control)->querier, link));
    add_received(fields_section(to, "mdns"), mdns_engine_counters(control_mdns(control), link));
    add_background(fields_section(to, "mdns"),
                   mdns_background_counters(control_stats(control)->background, link));
    for (enum mdns_ncache_partition partition = 0; partition < MDNS_NCACHE_PARTITIONS; partition++)
        add_cache(fields_section(to, "notes"),
                  mdns_cache_link(control_mdns(control)->ncache.partitions[partition], link));
    add_responder(fields_section(to, "responder"),
                  mdns_responder_counters(control_links(control)->responder, link));
    add_pending(fields_section(to, "waits"),
                pending_table_counters(control_stats(control)->pending, link));
    add_link_frames(fields_section(to, "network"), links_at(control_links(control), link));
}

static void add_control(json_t *to, const struct control_stats *from)
{
    CONTROL_COUNTERS(ADD)
}

static void add_stream(json_t *to, const struct stream_stats *from)
{
    STREAM_COUNTERS(ADD)
}

static void add_topics(json_t *to, const struct topics_counters *from)
{
    TOPICS_COUNTERS(ADD)
}

static void add_sessions(json_t *to, const struct sessions *from)
{
    SESSION_COUNTERS(ADD_OWN)
}

static void add_llqs(json_t *to, const struct llq_counters *from)
{
#define ADD_ERROR(name) \
    fields_add(fields_section(to, "errors"), #name, counter_get(&from->errors.name));
    LLQ_COUNTERS(ADD)
    LLQ_ERROR_COUNTERS(ADD_ERROR)
}

static void add_dnssec(json_t *to, const struct daemon_state *daemon)
{
    struct signer_stats figures = signer_stats(daemon->signer);
#define ADD_MAKER(name) fields_add(to, #name, counter_get(&figures.maker->counters.name));
    fields_add(to, "keys", daemon->config->proxy.keys.count);
    DNSSEC_MAKER_COUNTERS(ADD_MAKER)
    fields_add(to, "waiting", figures.waiting);
    fields_add(to, "records_refused", figures.records_refused);
    fields_add(to, "denials_refused", figures.denials_refused);
}

static void add_srp(json_t *to, const struct daemon_state *daemon)
{
    const struct registrar_counters *from =
        registrations_counters(control_registrations(daemon->control));
    const struct stream_stats *stream = stream_stats(daemon->stream);
#define ADD_OUTCOME(name, ...) \
    fields_add(fields_section(to, "updates"), #name, counter_get(&stream->updates[SRP_##name]));
    REGISTRAR_COUNTERS(ADD)
    fields_add(to, "writes_failed", srp_worker_writes_failed(daemon->srp_worker));
    SRP_OUTCOMES(ADD_OUTCOME)
}

static json_t *describe_port(const struct daemon_state *daemon, size_t index)
{
    const struct config_port *config = &daemon->config->ports[index];
    const struct port_info *info = dataplane_port(daemon->dataplane, index);
    struct port_stats stats = dataplane_port_stats(daemon->dataplane, index);
    bool is_up = control_carrier(daemon->control, index) != 0;
    char mac[NET_MAC_TEXT_SIZE];
    json_t *port =
        json_pack("{ss ss ss ss sb sb sb sb}", "name", config->name, "device", config->device,
                  "driver", info->driver, "mac", net_mac_format(&info->mac, mac), "up", is_up,
                  "rss", info->rss, "receive_checksums", info->receive_checksums,
                  "transmit_checksums", info->transmit_checksums);
    fields_add(port, "mtu", info->mtu);
    fields_add(port, "received", stats.received);
    fields_add(port, "sent", stats.sent);
    fields_add(port, "missed", stats.missed);
    fields_add(port, "errors", stats.errors);
    fields_add(port, "buffers", stats.buffers);
    fields_add(port, "buffers_free", stats.buffers_free);
    return port;
}

static json_t *describe_worker(const struct daemon_state *daemon, size_t index)
{
    const struct worker_stats *counters = dataplane_worker_stats(daemon->dataplane, index);
    struct ring_stats rings[DATAPLANE_RINGS];
    json_t *worker = json_pack("{si}", "core", (int)counters->core);
    add_queries(worker, &counters->proxy);
    add_worker(worker, counters);
    dataplane_worker_rings(daemon->dataplane, index, rings);
    for (size_t i = 0; i < DATAPLANE_RINGS; i++) {
        fields_add(fields_section(worker, "ring_places"), rings[i].name, rings[i].slots);
        fields_add(fields_section(worker, "ring_taken"), rings[i].name, rings[i].used);
    }
    return worker;
}

/* Adds the buckets as cumulative counts: each includes the values in all lower buckets. */
static void add_histogram(json_t *to, const struct histogram *from)
{
    uint64_t count = 0;
    for (size_t i = 0; i < HISTOGRAM_BOUNDS; i++) {
        char key[32];
        snprintf(key, sizeof(key), "within_%ums", (unsigned)histogram_bounds[i]);
        fields_add(to, key, count += counter_get(&from->buckets[i]));
    }
    fields_add(to, "count", count + counter_get(&from->buckets[HISTOGRAM_BOUNDS]));
    fields_add(to, "sum_ms", counter_get(&from->sum));
}

static void add_process(json_t *stats, const struct daemon_state *daemon)
{
    struct system_memory memory = system_memory();
    fields_add(fields_section(stats, "memory"), "resident", memory.resident);
    fields_add(fields_section(stats, "memory"), "heap_allocated", memory.heap_allocated);
    fields_add(fields_section(stats, "memory"), "heap_resident", memory.heap_resident);
#define ADD_ADMIN(name) \
    fields_add(fields_section(stats, "admin"), #name, counter_get(&daemon->counters.name));
    ADMIN_COUNTERS(ADD_ADMIN)
    fields_add(fields_section(stats, "admin"), "log_lines_dropped", logger_lines_dropped());
}

json_t *command_stats(struct invocation *invocation)
{
    const struct daemon_state *daemon = invocation->daemon;
    const struct config *config = daemon->config;
    const struct stream_stats *stream = stream_stats(daemon->stream);
    json_t *stats = json_pack("{ss ss sb}", "version", FARLINK_VERSION, "poll",
                              config->busy ? "busy" : "adaptive", "hugepages",
                              dataplane_uses_hugepages(daemon->dataplane));
    fields_add(stats, "uptime", (invocation->now - daemon->started_at) / SECONDS(1));
    fields_add(stats, "links", config->link_count);
    fields_add(stats, "reloads", daemon->reloads);
    fields_add(stats, "reloads_refused", daemon->reloads_refused);
    fields_add(stats, "clock_steps", daemon->clock_steps);

    json_t *workers = json_array();
    for (size_t i = 0; i < dataplane_worker_count(daemon->dataplane); i++) {
        const struct worker_stats *counters = dataplane_worker_stats(daemon->dataplane, i);
        json_array_append_new(workers, describe_worker(daemon, i));
        add_transport(stats, "fast_path", "workers", &counters->proxy);
        add_drops(fields_section(stats, "drops"), counters);
    }
    add_replies(stats, "control", &control_stats(daemon->control)->answers);
    add_replies(stats, "builder", &builder_stats(daemon->builder)->answers);
    add_builder(fields_section(stats, "builder"), builder_stats(daemon->builder));
    add_transport(stats, "udp", "stream", &stream->transports[TRANSPORT_UDP]);
    add_transport(stats, "tcp", "stream", &stream->transports[TRANSPORT_TCP]);
    add_transport(stats, "tls", "stream", &stream->transports[TRANSPORT_TLS]);
    fields_add(stats, "partial_answers", 0);
    for (uint32_t i = 0; i < config->registry.count; i++) {
        fields_add(stats, "partial_answers", link_answer_counts(daemon, i).partial_answers);
        if (links_at(control_links(daemon->control), i)->ever_used)
            add_link(stats, daemon->control, i);
    }
    add_control(fields_section(stats, "waits"), control_stats(daemon->control));
    add_stream(fields_section(stats, "stream"), stream);
    add_topics(fields_section(stats, "live"), stream_topics(daemon->stream));
    add_sessions(fields_section(stats, "push"), stream->sessions);
    add_llqs(fields_section(stats, "llq"), stream->llqs);
    add_histogram(fields_section(stats, "cold_answers"),
                  pending_table_times(control_stats(daemon->control)->pending));
    add_dnssec(fields_section(stats, "dnssec"), daemon);
    add_srp(fields_section(stats, "srp"), daemon);
    cluster_status_add_counters(fields_section(stats, "zeroconf"), daemon);
    add_process(stats, daemon);
    incomplete_update(invocation->daemon, invocation->now);
    for (enum cause cause = 0; cause < CAUSES; cause++)
        fields_add(fields_section(stats, "incomplete"), cause_texts[cause].name,
                   daemon->incomplete.counts[cause]);

    json_t *ports = json_array();
    for (size_t i = 0; i < config->port_count; i++)
        json_array_append_new(ports, describe_port(daemon, i));
    json_object_set_new(stats, "workers", workers);
    json_object_set_new(stats, "ports", ports);
    return stats;
}

/* Returns a link's configured addresses, followed by its link-local ones. */
static json_t *list_addresses(const struct config_link *config, const struct net_host *host)
{
    json_t *addresses = json_array();
    char text[IP_TEXT_SIZE];
    for (size_t i = 0; i < config->address_count; i++)
        json_array_append_new(addresses,
                              json_string(ip_prefix_format(&config->addresses[i], text)));
    for (enum ip_family family = 0; family < IP_FAMILIES; family++) {
        struct ip_prefix link_local = {.len = family == IP_V4 ? 16 : 64};
        if (net_host_link_local(host, family, &link_local.addr))
            json_array_append_new(addresses, json_string(ip_prefix_format(&link_local, text)));
    }
    return addresses;
}

/* Returns the subnets of a link's `addresses` and `subnets`, each once. */
static json_t *list_subnets(const struct config_link *config)
{
    json_t *subnets = json_array();
    char text[IP_TEXT_SIZE];
    for (size_t i = 0; i < config->subnet_count; i++) {
        struct ip_prefix subnet = {ip_prefix_first(&config->subnets[i]), config->subnets[i].len};
        bool is_new = true;
        for (const struct ip_prefix *earlier = config->subnets; earlier < config->subnets + i;
             earlier++)
            is_new &= earlier->len != subnet.len || !ip_prefix_contains(&subnet, &earlier->addr);
        if (is_new)
            json_array_append_new(subnets, json_string(ip_prefix_format(&subnet, text)));
    }
    return subnets;
}

static void add_details(json_t *link, const struct daemon_state *daemon, uint32_t index)
{
    const struct config_link *config = &daemon->config->links[index];
    json_object_set_new(link, "host_zone",
                        fields_name(&daemon->config->proxy.links[index].host_zone));
    json_object_set_new(
        link, "addresses",
        list_addresses(config, &links_at(control_links(daemon->control), index)->host));
    json_object_set_new(link, "subnets", list_subnets(config));
    fields_add(link, "rate", config->rate);
    add_link(link, daemon->control, index);
}

/* All links with their details, which are too many for one step. */
struct link_listing {
    struct listing listing;
    uint32_t *links; /* their ids at the first step, since a reload may change the order */
    uint32_t count;
    uint32_t described;
};

static void free_link_listing(void *state)
{
    struct link_listing *links = state;
    listing_free(&links->listing);
    free(links->links);
}

static json_t *list_all_links(struct invocation *invocation)
{
    const struct config *config = invocation->daemon->config;
    struct link_listing *links = invocation_state(invocation, sizeof(*links), free_link_listing);
    if (!links || !invocation_may_list(invocation))
        return NULL;
    if (!links->links) {
        links->links = calloc(config->link_count + 1, sizeof(uint32_t));
        if (!links->links)
            return NULL;
        for (; links->count < config->link_count; links->count++)
            links->links[links->count] = config->link_order[links->count];
        incomplete_update(invocation->daemon, invocation->now);
    }
    while (links->described < links->count) {
        if (invocation_step_is_over(invocation))
            return invocation_pause(invocation);
        uint32_t link = links->links[links->described++];
        if (!config_link_name(config, link))
            continue;
        json_t *entry = link_summary(invocation->daemon, link, invocation->now);
        add_details(entry, invocation->daemon, link);
        listing_append(&links->listing, entry);
    }
    json_t *reply = listing_reply(&links->listing, "links", links->listing.count);
    json_object_del(reply, "total");
    json_object_set_new(reply, "incomplete",
                        incomplete_describe(invocation->daemon, NULL, 0, invocation->now));
    return reply;
}

json_t *command_links(struct invocation *invocation)
{
    const struct config *config = invocation->daemon->config;
    bool is_brief = request_value(&invocation->request, "brief") != NULL;
    uint32_t only = LINK_NONE;
    json_t *error = invocation_read_link(invocation, &only);
    if (error)
        return error;
    if (only == LINK_NONE && !is_brief)
        return list_all_links(invocation);
    incomplete_update(invocation->daemon, invocation->now);
    json_t *links = json_array();
    for (uint32_t i = 0; i < config->link_count; i++) {
        if (only != LINK_NONE && only != config->link_order[i])
            continue;
        json_t *link = link_summary(invocation->daemon, config->link_order[i], invocation->now);
        if (!is_brief)
            add_details(link, invocation->daemon, config->link_order[i]);
        json_array_append_new(links, link);
    }
    return json_pack("{so so}", "links", links, "incomplete",
                     incomplete_describe(invocation->daemon, only == LINK_NONE ? NULL : &only, 1,
                                         invocation->now));
}
