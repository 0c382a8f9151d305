#include "link/links.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "base/log.h"
#include "control/link_monitor.h"
#include "os/clock.h"

/* A trunk may take jumbo frames although the devices behind it do not. */
#define DEVICE_MTU 1500

/* A second for records that were just sent, and the rest for a full trunk at the pacer's speed. */
#define GOODBYE_TIME SECONDS(3)
#define NAP_NSEC     1000000

/* af_packet would keep what is sent to a dead port, and let it all go at once later. */
static bool is_connected(const struct link *link)
{
    return link->owner->carriers[link->port] != 0;
}

static void send_frame(struct net_host *host, const uint8_t *frame, size_t len)
{
    struct link *link = CONTAINER_OF(host, struct link, host);
    struct dataplane *dataplane = link->owner->dataplane;
    /* Always by the same worker, which keeps a link's frames in order. */
    uint16_t worker = (uint16_t)(link->index % dataplane_worker_count(dataplane));
    bool sent = is_connected(link) &&
                dataplane_send(dataplane, PEER_CONTROL, worker, link->port, frame, len);
    counter_inc(sent ? &link->counters.frames_sent : &link->counters.send_failed);
}

static void on_ipv4_ready(struct net_host *host, msec_t now)
{
    const struct link *link = CONTAINER_OF(host, struct link, host);
    mdns_querier_link_ready(link->owner->mdns->querier, link->index, now);
    mdns_responder_link_ready(link->owner->responder, link->index, IP_V4, now);
}

static void on_started(struct net_host *host, msec_t now)
{
    struct link *link = CONTAINER_OF(host, struct link, host);
    if (link->back_at != 0)
        mdns_reconfirm_all_start(link->owner->reconfirm_all, link->index, link->back_at, now);
    link->back_at = 0;
    if (link->active)
        link_monitor_link_started(link->owner->monitor, link->index, now);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        mdns_responder_link_ready(link->owner->responder, link->index, family, now);
}

static size_t room_for_message(void *context, uint32_t link, enum ip_family family)
{
    const struct links *links = context;
    struct ip_addr source;
    if (!is_connected(&links->all[link]) ||
        !net_host_source(&links->all[link].host, family, &source))
        return 0;
    unsigned mtu = dataplane_port(links->dataplane, links->all[link].port)->mtu;
    return net_udp_room(family, MIN(mtu, DEVICE_MTU));
}

static void send_message(void *context, uint32_t link, enum ip_family family,
                         const uint8_t *message, size_t len)
{
    struct links *links = context;
    net_host_send_mdns(&links->all[link].host, family, message, len);
}

static size_t room_for_query(void *context, uint32_t link, enum ip_family family)
{
    const struct links *links = context;
    return links->all[link].active ? room_for_message(context, link, family) : 0;
}

struct mdns_io links_io(struct links *links)
{
    return (struct mdns_io){.room = room_for_query, .send = send_message, .context = links};
}

/* A client hurries the start of a link that it asks about. The responder waits for it. */
static size_t room_for_response(void *context, uint32_t link, enum ip_family family)
{
    const struct links *links = context;
    bool started = net_host_has_started(&links->all[link].host);
    return started ? room_for_message(context, link, family) : 0;
}

static bool shares_subnet(void *context, uint32_t link, const struct ip_addr *addr)
{
    const struct links *links = context;
    return net_host_source_near(&links->all[link].host, addr, &(struct ip_addr){0});
}

static void send_reply(void *context, uint32_t link, const struct mdns_peer *peer,
                       const uint8_t *message, size_t len)
{
    struct links *links = context;
    net_host_reply_mdns(&links->all[link].host, &peer->source, &peer->mac, &peer->destination,
                        message, len);
}

/* We never ask for a unicast response, so the cache hears only the group (RFC 6762 6). */
static void receive_mdns(struct link *link, const struct net_frame *frame, msec_t now)
{
    const struct net_path *path = &frame->path;
    struct mdns_peer peer = {{path->src, path->src_port}, path->dst, path->src_mac};
    const uint8_t *message = frame->payload + NET_UDP_LEN;
    size_t len = frame->payload_len - NET_UDP_LEN;
    bool to_group = ip_equal(&path->dst, &mdns_groups[path->dst.family]);
    if (to_group && link_monitor_hear_mdns(link->owner->monitor, link->index, message, len, now))
        return;
    if (to_group)
        mdns_receive(link->owner->mdns, link->index, &peer, message, len, now);
    if (to_group || net_host_owns(&link->host, &path->dst))
        mdns_responder_receive(link->owner->responder, link->index, &peer, message, len, now);
}

static bool checksum_holds(struct link *link, const struct net_frame *frame)
{
    enum net_checksum checksum = net_check_payload(frame);
    if (checksum == NET_CHECKSUM_UNFINISHED)
        counter_inc(&link->counters.unfinished_checksums);
    else if (checksum == NET_CHECKSUM_BAD)
        counter_inc(&link->counters.bad_checksums);
    return checksum != NET_CHECKSUM_BAD;
}

static void restart(struct link *link, msec_t now)
{
    net_host_restart(&link->host, now);
    struct mdns_querier *querier = link->owner->mdns->querier;
    if (counter_get(&mdns_querier_counters(querier, link->index)->open_questions) > 0) {
        net_host_hurry(&link->host, now);
        mdns_querier_link_ready(querier, link->index, now);
    }
}

static void restart_port(struct links *links, size_t port, msec_t now)
{
    /* Or a port that flaps would queue its links behind the turns that they have just given up. */
    links->stack.next_start = links->stack.next_report = now;
    net_host_restart(&links->services[port].host, now);
    for (uint32_t i = 0; i < links->config->link_count; i++) {
        struct link *link = &links->all[links->config->link_order[i]];
        if (link->port != port)
            continue;
        if (counter_get(&mdns_cache_link(links->mdns->cache, link->index)->counters.records) > 0)
            link->back_at = now;
        mdns_forget_asking(links->mdns, link->index, now);
        restart(link, now);
    }
    for (size_t i = 0; i < links->config->srp.reach.link_count; i++)
        links_hurry(links, links->config->srp.reach.links[i], now);
}

void links_set_carrier(struct links *links, size_t port, uint32_t carrier, msec_t now)
{
    if (carrier == links->carriers[port])
        return;
    links->carriers[port] = carrier;
    links->silence_detectors[port] = (struct silence_detector){0};
    if (carrier != 0)
        restart_port(links, port, now);
}

void links_hurry(struct links *links, uint32_t link, msec_t now)
{
    if (links->all[link].active)
        net_host_hurry(&links->all[link].host, now);
}

void links_receive(struct links *links, uint16_t port, const uint8_t *data, size_t len, msec_t now)
{
    struct net_frame frame;
    uint8_t datagram[REASSEMBLY_MAX];
    net_parse(data, len, &frame);
    uint32_t index = links->config->ports[port].link_by_vlan[frame.path.vlan];
    if (index == CONFIG_NO_LINK) /* since a reload */
        return;
    struct link *link = &links->all[index];
    if (silence_detector_hear(&links->silence_detectors[port], now)) {
        log_warning("port %s was busy, then silent, and is back; its links start afresh",
                    links->config->ports[port].name);
        restart_port(links, port, now);
    }
    counter_set(&link->heard_at, now);
    counter_inc(&link->counters.frames_received);
    if (frame.fragment && !reassembly_add(&link->reassembly, &frame, datagram, now))
        return;
    if (frame.ethertype != NET_ARP && !checksum_holds(link, &frame))
        return;

    if (net_is_udp_to(&frame, MDNS_PORT))
        receive_mdns(link, &frame, now);
    else if (net_icmp6_type(&frame) == NET_ND_ROUTER)
        link_monitor_hear_router(links->monitor, index, &frame, now);
    else
        net_host_receive(&link->host, &frame, now);
}

static void link_init(struct link *link, struct links *links, uint16_t port,
                      struct net_host_config host, msec_t now)
{
    link->owner = links;
    link->port = port;
    host.mac = dataplane_port(links->dataplane, port)->mac;
    net_host_init(&link->host, &links->stack, &host, now);
    reassembly_init(&link->reassembly, links->stack.timers);
}

static void stop_link(struct link *link, msec_t now)
{
    link->active = false;
    counter_set(&link->heard_at, 0);
    net_host_free(&link->host);
    reassembly_free(&link->reassembly);
    mdns_forget_link(link->owner->mdns, link->index, now);
}

static bool configure_link(struct links *links, uint32_t index, msec_t now)
{
    const struct config_link *settings = &links->config->links[index];
    struct link *link = &links->all[index];
    bool goes_on = link->active && same_items(link->addresses, link->host.config.address_count,
                                              settings->addresses, settings->address_count);
    snprintf(link->name, sizeof(link->name), "%s", settings->name);
    for (size_t i = 0; i < settings->address_count; i++)
        link->addresses[i] = settings->addresses[i];
    link->active = true;
    if (!link->ever_used) {
        struct net_host_config host = {
            .name = link->name,
            .vlan = settings->vlan,
            .addresses = link->addresses,
            .address_count = settings->address_count,
            .role = settings->borrowed ? NET_HOST_BORROWED : NET_HOST_LINK,
        };
        link->index = index;
        link->ever_used = true;
        link_init(link, links, settings->port, host, now);
    } else if (!goes_on) {
        link->host.config.address_count = settings->address_count;
        restart(link, now);
    }
    mdns_cache_link(links->mdns->cache, index)->limits = settings->cache;
    return mdns_querier_set_rate(links->mdns->querier, index, settings->rate);
}

bool links_configure(struct links *links, const struct config *config, msec_t now)
{
    bool whole = true;
    links->config = config;
    for (uint32_t i = 0; i < config->link_slots; i++) {
        if (links->all[i].active && !config->links[i].name)
            stop_link(&links->all[i], now);
    }
    for (uint32_t i = 0; i < config->link_count; i++)
        whole &= configure_link(links, config->link_order[i], now);

    /* What is in both is never withdrawn. */
    struct enumeration old = links->enumeration;
    links->enumeration = (struct enumeration){0};
    whole &= enumeration_publish(&links->enumeration, config, links->responder, now);
    enumeration_withdraw(&old, now);
    enumeration_free(&old);
    return whole;
}

bool links_init(struct links *links, const struct config *config, struct dataplane *dataplane,
                struct mdns_engine *mdns, struct mdns_reconfirm_all *reconfirm_all,
                struct timers *timers, msec_t now)
{
    *links = (struct links){
        .config = config,
        .dataplane = dataplane,
        .mdns = mdns,
        .reconfirm_all = reconfirm_all,
        .stack = {.timers = timers,
                  .send = send_frame,
                  .started = on_started,
                  .ipv4_ready = on_ipv4_ready},
        .all = calloc(config->link_slots, sizeof(*links->all)),
    };
    links->stack.prng.state = hash_bytes(&now, sizeof(now)); /* as random as the hash's key */
    for (size_t i = 0; i < config->port_count; i++) {
        const struct config_service *service = &config->ports[i].service;
        struct net_host_config host = {
            .name = config->ports[i].name,
            .vlan = service->vlan,
            .addresses = service->addresses,
            .address_count = service->address_count,
            .role = NET_HOST_SERVICE,
        };
        link_init(&links->services[i], links, (uint16_t)i, host, now);
    }
    struct mdns_io io = {room_for_response, send_message, links, shares_subnet, send_reply};
    links->responder = mdns_responder_new(timers, &io, config->link_slots, config->srp.rate,
                                          (struct prng){prng_next(&links->stack.prng)});
    return links->all && links->responder;
}

static uint64_t goodbyes_due(const struct links *links)
{
    uint64_t due = 0;
    for (uint32_t i = 0; i < links->config->link_slots; i++)
        due += counter_get(&mdns_responder_counters(links->responder, i)->goodbyes_due);
    return due;
}

void links_say_goodbye(struct links *links)
{
    enumeration_withdraw(&links->enumeration, clock_msec());
    msec_t deadline = clock_msec() + GOODBYE_TIME;
    while (goodbyes_due(links) > 0) {
        if (clock_msec() >= deadline) {
            log_warning("no time for %" PRIu64 " goodbyes; those records stay until they expire",
                        goodbyes_due(links));
            return;
        }
        timers_run(links->stack.timers, clock_msec(), SIZE_MAX);
        dataplane_flush(links->dataplane, PEER_CONTROL);
        rcu_thread_offline();
        nanosleep(&(struct timespec){.tv_nsec = NAP_NSEC}, NULL);
        rcu_thread_online();
    }
}

void links_free(struct links *links)
{
    for (size_t i = 0; i < links->config->port_count; i++)
        net_host_free(&links->services[i].host);
    for (uint32_t i = 0; links->all && i < links->config->link_slots; i++) {
        if (!links->all[i].active)
            continue;
        net_host_free(&links->all[i].host);
        reassembly_free(&links->all[i].reassembly);
    }
    enumeration_free(&links->enumeration);
    mdns_responder_free(links->responder);
    free(links->all);
}
