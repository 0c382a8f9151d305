#include "admin/report.h"

#include "os/clock.h"
#include "release.h"

/* For a module's list of counters: adds each one of `from` to the same name in `to`. */
#define ADD(name) add(to, #name, counter_get(&from->name));

static void add(json_t *to, const char *key, uint64_t value)
{
    json_t *sum = json_object_get(to, key);
    if (sum)
        json_integer_set(sum, json_integer_value(sum) + (json_int_t)value);
    else
        json_object_set_new_nocheck(to, key, json_integer((json_int_t)value));
}

/* The object under `key`, made if need be. */
static json_t *section(json_t *parent, const char *key)
{
    if (!json_object_get(parent, key))
        json_object_set_new_nocheck(parent, key, json_object());
    return json_object_get(parent, key);
}

static void add_queries(json_t *to, const struct proxy_counters *from)
{
    PROXY_QUERY_COUNTERS(ADD)
}

static void add_replies(json_t *stats, const char *thread, const struct proxy_counters *from)
{
#define ADD_REPLY(name)                                                      \
    add(section(stats, "replies"), #name, counter_get(&from->replies.name)); \
    add(section(stats, "answered_by"), thread, counter_get(&from->replies.name));
    PROXY_REPLY_COUNTERS(ADD_REPLY)
    add_queries(stats, from);
}

static void add_transport(json_t *stats, const char *name, const char *thread,
                          const struct proxy_counters *from)
{
    add_replies(stats, thread, from);
    add(section(stats, "queries_by"), name, counter_get(&from->queries));
}

static void add_worker(json_t *to, const struct worker_stats *from)
{
    WORKER_COUNTERS(ADD)
}

static void add_drops(json_t *to, const struct worker_stats *from)
{
#define ADD_DROP(name) add(to, #name, counter_get(&from->drops.name));
    WORKER_DROPS(ADD_DROP)
}

static void add_link_frames(json_t *to, const struct link *from)
{
#define ADD_OF(part, name) add(to, #name, counter_get(&from->part.name));
#define ADD_OWN(name)      ADD_OF(counters, name)
#define ADD_HOST(name)     ADD_OF(host.counters, name)
#define ADD_PIECES(name)   ADD_OF(reassembly.counters, name)
    LINK_COUNTERS(ADD_OWN)
    NET_HOST_COUNTERS(ADD_HOST)
    REASSEMBLY_COUNTERS(ADD_PIECES)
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

static void add_errands(json_t *to, const struct mdns_errand_counters *from)
{
    MDNS_ERRAND_COUNTERS(ADD)
}

static void add_responder(json_t *to, const struct mdns_responder_counters *from)
{
    MDNS_RESPONDER_COUNTERS(ADD)
}

static void add_waits(json_t *to, const struct wait_counters *from)
{
    WAIT_COUNTERS(ADD)
}

static void add_link(json_t *to, const struct control *control, uint32_t link)
{
    add_cache(section(to, "cache"), mdns_cache_link(control->mdns.cache, link));
    add_querier(section(to, "mdns"), mdns_querier_counters(control->mdns.querier, link));
    add_received(section(to, "mdns"), &control->mdns.counters[link]);
    add_errands(section(to, "mdns"), &control->upkeep.errands.counters[link]);
    for (enum mdns_shelf shelf = 0; shelf < MDNS_SHELVES; shelf++)
        add_cache(section(to, "notes"), mdns_cache_link(control->mdns.notes.shelves[shelf], link));
    add_responder(section(to, "responder"),
                  mdns_responder_counters(control->links.responder, link));
    add_waits(section(to, "waits"), waiting_room_counters(control->room, link));
    add_link_frames(section(to, "network"), &control->links.all[link]);
}

static void add_control(json_t *to, const struct control *from)
{
    CONTROL_COUNTERS(ADD_OWN)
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
#define ADD_ERROR(name) add(section(to, "errors"), #name, counter_get(&from->errors.name));
    LLQ_COUNTERS(ADD)
    LLQ_ERROR_COUNTERS(ADD_ERROR)
}

static json_t *describe_port(const struct running *running, size_t index)
{
    const struct config_port *config = &running->config->ports[index];
    const struct port_info *info = dataplane_port(running->dataplane, index);
    struct port_stats stats = dataplane_port_stats(running->dataplane, index);
    bool is_up = control_carrier(running->control, index) != 0;
    char mac[NET_MAC_TEXT_SIZE];
    json_t *port =
        json_pack("{ss ss ss ss sb sb sb sb}", "name", config->name, "device", config->device,
                  "driver", info->driver, "mac", net_mac_format(&info->mac, mac), "up", is_up,
                  "rss", info->rss, "receive_checksums", info->receive_checksums,
                  "transmit_checksums", info->transmit_checksums);
    add(port, "mtu", info->mtu);
    add(port, "received", stats.received);
    add(port, "sent", stats.sent);
    add(port, "missed", stats.missed);
    add(port, "errors", stats.errors);
    return port;
}

json_t *report_stats(const struct running *running, uint64_t admin_clients_dropped)
{
    const struct config *config = running->config;
    const struct stream_stats *stream = stream_stats(running->stream);
    json_t *stats = json_pack("{ss ss sb}", "version", FARLINK_VERSION, "poll",
                              config->busy ? "busy" : "adaptive", "hugepages",
                              dataplane_uses_hugepages(running->dataplane));
    add(stats, "uptime", (clock_msec() - running->started_at) / SECONDS(1));
    add(stats, "links", config->link_count);
    add(stats, "reloads", running->reloads);
    add(stats, "reloads_refused", running->reloads_refused);

    json_t *workers = json_array();
    for (size_t i = 0; i < dataplane_worker_count(running->dataplane); i++) {
        const struct worker_stats *counters = dataplane_worker_stats(running->dataplane, i);
        json_t *worker = json_pack("{si}", "core", (int)counters->core);
        add_queries(worker, &counters->proxy);
        add_worker(worker, counters);
        json_array_append_new(workers, worker);
        add_transport(stats, "fast_path", "workers", &counters->proxy);
        add_drops(section(stats, "drops"), counters);
    }
    add_replies(stats, "control", &running->control->answers);
    add_transport(stats, "udp", "stream", &stream->transports[TRANSPORT_UDP]);
    add_transport(stats, "tcp", "stream", &stream->transports[TRANSPORT_TCP]);
    add_transport(stats, "tls", "stream", &stream->transports[TRANSPORT_TLS]);
    for (uint32_t i = 0; i < config->link_slots; i++) {
        if (running->control->links.all[i].ever_used)
            add_link(stats, running->control, i);
    }
    add_control(section(stats, "waits"), running->control);
    add_stream(section(stats, "stream"), stream);
    add_topics(section(stats, "live"), stream_topics(running->stream));
    add_sessions(section(stats, "push"), stream_sessions(running->stream));
    add_llqs(section(stats, "llq"), stream_llqs(running->stream));
    add(section(stats, "admin"), "clients_dropped", admin_clients_dropped);

    json_t *ports = json_array();
    for (size_t i = 0; i < config->port_count; i++)
        json_array_append_new(ports, describe_port(running, i));
    json_object_set_new(stats, "workers", workers);
    json_object_set_new(stats, "ports", ports);
    return stats;
}

static json_t *list_addresses(const struct config_link *config, const struct net_host *host)
{
    json_t *addresses = json_array();
    char text[IP_TEXT_SIZE];
    for (size_t i = 0; i < config->address_count; i++)
        json_array_append_new(addresses,
                              json_string(ip_prefix_format(&config->addresses[i], text)));
    for (enum ip_family family = 0; family < IP_FAMILIES; family++) {
        struct ip_prefix own = {.len = family == IP_V4 ? 16 : 64};
        if (net_host_link_local(host, family, &own.addr))
            json_array_append_new(addresses, json_string(ip_prefix_format(&own, text)));
    }
    return addresses;
}

static json_t *describe_link(const struct running *running, uint32_t index)
{
    const struct config_link *config = &running->config->links[index];
    const struct proxy_link *names = &running->config->proxy.links[index];
    char zone[DNS_NAME_TEXT_SIZE];
    char host_zone[DNS_NAME_TEXT_SIZE];
    json_t *link = json_pack("{ss ss so ss ss so si}", "name", config->name, "port",
                             running->config->ports[config->port].name, "vlan",
                             config->vlan ? json_integer(config->vlan) : json_null(), "zone",
                             dns_name_format(&names->zone, zone), "host_zone",
                             dns_name_format(&names->host_zone, host_zone), "addresses",
                             list_addresses(config, &running->control->links.all[index].host),
                             "rate", (int)config->rate);
    add_link(link, running->control, index);
    return link;
}

json_t *report_links(const struct running *running)
{
    json_t *links = json_array();
    for (uint32_t i = 0; i < running->config->link_count; i++)
        json_array_append_new(links, describe_link(running, running->config->link_order[i]));
    return json_pack("{so}", "links", links);
}
