#include "control/link_monitor.h"

#include <openssl/sha.h>
#include <pthread.h>
#include <stdlib.h>
#include <xxhash.h>

#include "control/hostname_advert.h"
#include "link/links.h"

/*
 * A sweep visits every link. The next one follows after SWEEP_GAP, or after SWEEP_SOON milliseconds
 * if work is waiting.
 */
#define SWEEP_GAP       SECONDS(1)
#define SWEEP_SOON      50
#define LINKS_PER_SWEEP 64 /* the most links on which one sweep sends */

struct monitored_link {
    struct link_state state;
    struct link_state_summary summary; /* written under `lock`, for the main thread */
    struct hostname_advert hostname_advert;
    msec_t probe_at; /* the earliest time for the next `network.probe` query */
};

struct link_monitor {
    struct links *links;
    struct mdns_background *background;
    struct timer timer;
    uint64_t id; /* the node's ID, from which the links' identifiers were derived */
    pthread_mutex_t lock;
    atomic_bool has_changes; /* a summary has changed since link_monitor_report() */
    struct link_monitor_counters counters;
    struct link_listener listener;
    struct link_table entries; /* of struct monitored_link */
};

static struct monitored_link *entry_of(const struct link_monitor *monitor, uint32_t link)
{
    return LINK_ITEM(&monitor->entries, struct monitored_link, link);
}

/*
 * Returns the identifier that this node proposes for a link, which is never 0. It is a SHA-256
 * hash, so a beacon reveals neither the node's ID nor the identifiers of the node's other links.
 */
static uint64_t identifier_of(uint64_t id, const struct link_key *key)
{
    uint8_t input[2 * sizeof(uint64_t) + 2 * sizeof(uint32_t)];
    uint8_t digest[SHA256_DIGEST_LENGTH] = {0};
    struct writer out = writer_of(input, sizeof(input));
    struct reader in = reader_of(digest, sizeof(digest));
    write_u64(&out, id);
    write_u32(&out, key->kind);
    write_u32(&out, key->number);
    write_u64(&out, XXH64(key->scope, strlen(key->scope), 0));
    SHA256(input, sizeof(input), digest);
    return read_u64(&in) | 1;
}

static void sweep_soon(struct link_monitor *monitor, msec_t now)
{
    timer_arm_by(monitor->links->stack.timers, &monitor->timer, now + SWEEP_SOON);
}

static bool send_beacon(struct link_monitor *monitor, uint32_t link, msec_t now)
{
    uint8_t beacon[LINK_STATE_BEACON_LEN];
    struct mdns_io io = links_io(monitor->links);
    if (!link_state_write_beacon(&entry_of(monitor, link)->state, beacon, now))
        return false;
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++) {
        if (io.room(io.context, link, family) >= sizeof(beacon))
            io.send(io.context, link, family, beacon, sizeof(beacon));
    }
    counter_inc(&monitor->counters.beacons_sent);
    return true;
}

/* Sends the link's query, beacon and host name records, each if due. True if any was. */
static bool send_due(struct link_monitor *monitor, uint32_t link, msec_t now)
{
    static const struct dns_name types = DNS_NAME_LITERAL("\11_services\7_dns-sd\4_udp\5local");
    const struct config *config = monitor->links->config;
    struct monitored_link *entry = entry_of(monitor, link);
    const struct link *on = links_at(monitor->links, link);
    if (!on->ops->has_started(on))
        return false;
    bool probes = config->network.probe > 0 && !entry->summary.has_devices &&
                  now >= entry->probe_at &&
                  mdns_refresh(monitor->background, link, &types, DNS_PTR, now);
    entry->probe_at = probes ? now + config->network.probe : entry->probe_at;
    counter_add(&monitor->counters.links_probed, probes);
    bool beacons = config->network.etcd.endpoint_count > 0 && send_beacon(monitor, link, now);
    return hostname_advert_update(&entry->hostname_advert, config, link, monitor->links->responder,
                                  now) ||
           probes || beacons;
}

static void on_sweep(struct timer *timer, msec_t now)
{
    struct link_monitor *monitor = CONTAINER_OF(timer, struct link_monitor, timer);
    const struct config *config = monitor->links->config;
    size_t served = 0;
    for (uint32_t i = 0; i < config->link_count; i++) {
        struct monitored_link *entry = entry_of(monitor, config->link_order[i]);
        struct link_state_summary summary =
            link_state_summary(&entry->state, config->network.quiet, now);
        if (memcmp(&summary, &entry->summary, sizeof(summary)) != 0) {
            pthread_mutex_lock(&monitor->lock);
            entry->summary = summary;
            monitor->has_changes = true;
            pthread_mutex_unlock(&monitor->lock);
        }
        served += served < LINKS_PER_SWEEP && send_due(monitor, config->link_order[i], now);
    }
    timer_arm(monitor->links->stack.timers, timer,
              now + (served < LINKS_PER_SWEEP ? SWEEP_GAP : SWEEP_SOON));
}

static bool hear_mdns(void *context, uint32_t link, const uint8_t *message, size_t len, msec_t now)
{
    struct link_monitor *monitor = context;
    struct monitored_link *entry = entry_of(monitor, link);
    bool is_beacon = link_state_hear_mdns(&entry->state, message, len, now);
    counter_add(&monitor->counters.beacons_heard, is_beacon);
    if (is_beacon || (!entry->summary.has_devices && entry->state.answered_at == now))
        sweep_soon(monitor, now);
    return is_beacon;
}

static void hear_router(void *context, uint32_t link, const struct net_frame *frame, msec_t now)
{
    struct link_monitor *monitor = context;
    if (monitor->links->config->links[link].learns_prefixes)
        counter_add(&monitor->counters.prefixes_refused,
                    link_state_hear_router(&entry_of(monitor, link)->state, frame, now));
}

static void on_link_started(void *monitor, uint32_t link, msec_t now)
{
    link_state_restart(&entry_of(monitor, link)->state, now);
    sweep_soon(monitor, now);
}

struct link_monitor *link_monitor_new(struct links *links, struct mdns_background *background,
                                      const struct node_state *node_state, msec_t now)
{
    struct link_monitor *monitor = calloc(1, sizeof(*monitor));
    if (!monitor)
        return NULL;
    monitor->links = links;
    monitor->background = background;
    pthread_mutex_init(&monitor->lock, NULL);
    timer_init(&monitor->timer, on_sweep);
    if (!link_table_open(&monitor->entries, background->engine->link_tables,
                         sizeof(struct monitored_link), NULL, NULL)) {
        link_monitor_free(monitor);
        return NULL;
    }
    for (uint32_t link = 0; link < links->config->registry.count; link++)
        entry_of(monitor, link)->summary =
            node_state_link(node_state, config_link_key(links->config, link))->seen;
    monitor->listener = (struct link_listener){hear_mdns, hear_router, on_link_started, monitor};
    links->listener = &monitor->listener;
    link_monitor_reconfigure(monitor, now);
    return monitor;
}

void link_monitor_reconfigure(struct link_monitor *monitor, msec_t now)
{
    const struct config *config = monitor ? monitor->links->config : NULL;
    if (!config)
        return;
    pthread_mutex_lock(&monitor->lock);
    for (uint32_t link = 0; link < config->registry.count; link++) {
        struct monitored_link *entry = entry_of(monitor, link);
        if (!config->links[link].name) {
            hostname_advert_withdraw(&entry->hostname_advert, now);
            *entry = (struct monitored_link){0};
        } else if (entry->state.own_identifier == 0 || monitor->id != config->network.id) {
            link_state_init(&entry->state,
                            identifier_of(config->network.id, config_link_key(config, link)),
                            &entry->summary, now);
            entry->summary = link_state_summary(&entry->state, config->network.quiet, now);
        }
    }
    monitor->has_changes = true;
    pthread_mutex_unlock(&monitor->lock);
    monitor->id = config->network.id;
    sweep_soon(monitor, now);
}

void link_monitor_stop(struct link_monitor *monitor, msec_t now)
{
    if (!monitor)
        return;
    timer_cancel(monitor->links->stack.timers, &monitor->timer);
    for (uint32_t link = 0; link < monitor->links->config->registry.count; link++)
        hostname_advert_withdraw(&entry_of(monitor, link)->hostname_advert, now);
    monitor->links->listener = NULL;
}

void link_monitor_free(struct link_monitor *monitor)
{
    if (!monitor)
        return;
    timer_cancel(monitor->links->stack.timers, &monitor->timer);
    link_table_close(&monitor->entries);
    free(monitor);
}

/* Makes sure that each configured link has a state. False without memory. */
static bool add_link_states(const struct config *config, struct node_state *node_state)
{
    for (uint32_t i = 0; i < config->link_count; i++) {
        if (!node_state_edit_link(node_state, config_link_key(config, config->link_order[i])))
            return false;
    }
    return true;
}

unsigned link_monitor_report(struct link_monitor *monitor, const struct config *config,
                             struct node_state *node_state)
{
    static const struct link_state_summary empty;
    unsigned changes = 0;
    if (!monitor->has_changes || !add_link_states(config, node_state))
        return 0;
    pthread_mutex_lock(&monitor->lock);
    monitor->has_changes = false;
    for (uint32_t i = 0; i < node_state->link_keys.count; i++) {
        uint32_t link =
            link_registry_find(&config->registry, link_registry_key(&node_state->link_keys, i));
        const struct link_state_summary *summary =
            link == LINK_NONE ? &empty : &entry_of(monitor, link)->summary;
        struct link_state_summary *seen = &node_state->links[i].seen;
        changes |= memcmp(seen, summary, sizeof(*summary)) != 0 ? LINK_MONITOR_CHANGED : 0;
        changes |= memcmp(seen->prefixes, summary->prefixes, sizeof(summary->prefixes)) != 0
                       ? LINK_MONITOR_NEW_PREFIXES
                       : 0;
        *seen = *summary;
    }
    pthread_mutex_unlock(&monitor->lock);
    return changes;
}

const struct link_monitor_counters *link_monitor_counters(const struct link_monitor *monitor)
{
    static const struct link_monitor_counters none;
    return monitor ? &monitor->counters : &none;
}
