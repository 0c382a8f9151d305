#include "link/vlan.h"

#include <stdio.h>

#include "base/hash.h"
#include "base/log.h"

/* The largest packet to send. A trunk may carry jumbo frames that its devices cannot receive. */
#define DEVICE_MTU 1500

/*
 * Whether the link's port is up. Nothing is sent otherwise, because af_packet would queue the
 * frames and send them all at once when the port came back.
 */
static bool is_connected(const struct link *link)
{
    return link->owner->carriers[link->port] != 0;
}

static void send_frame(struct net_host *host, const uint8_t *frame, size_t len)
{
    struct link *link = CONTAINER_OF(host, struct link, host);
    struct dataplane *dataplane = link->owner->dataplane;
    /* One worker sends all of a link's frames, which keeps each kind of them in order. */
    uint16_t worker = (uint16_t)(link->id % dataplane_worker_count(dataplane));
    if (is_connected(link))
        dataplane_send_flow(dataplane, &link->flows[link->sending], worker, link->port, frame, len);
    else
        counter_inc(&link->counters.send_failed);
}

static void on_ipv4_ready(struct net_host *host, msec_t now)
{
    const struct link *link = CONTAINER_OF(host, struct link, host);
    mdns_querier_link_ready(link->owner->mdns->querier, link->id, now);
    mdns_responder_link_ready(link->owner->responder, link->id, IP_V4, now);
}

/* Called when the link's host has started or restarted, and so has joined the mDNS groups. */
static void on_started(struct net_host *host, msec_t now)
{
    struct link *link = CONTAINER_OF(host, struct link, host);
    if (link->outage_ended_at != 0)
        mdns_reconfirm_all_start(link->owner->reconfirm_all, link->id, link->outage_ended_at, now);
    link->outage_ended_at = 0;
    const struct link_listener *listener = link->owner->listener;
    if (link->active && listener)
        listener->started(listener->context, link->id, now);
    for (enum ip_family family = IP_V4; family < IP_FAMILIES; family++)
        mdns_responder_link_ready(link->owner->responder, link->id, family, now);
}

static size_t room(const struct link *link, enum ip_family family)
{
    struct ip_addr source;
    if (!is_connected(link) || !net_host_source(&link->host, family, &source))
        return 0;
    unsigned mtu = dataplane_port(link->owner->dataplane, link->port)->mtu;
    return net_udp_room(family, MIN(mtu, DEVICE_MTU));
}

/*
 * Most links never publish a record, so the responder's flow gets its rate at its first frame. If
 * there is no memory for that, the responder's own limit still applies.
 */
static void start_sending(struct link *link, enum link_traffic traffic)
{
    link->sending = traffic;
    if (traffic == TRAFFIC_RESPONDER && link->flows[traffic].rate.limit == 0)
        send_flow_set_rate(&link->flows[traffic], link->owner->config->srp.rate);
}

static void send_message(struct link *link, enum link_traffic traffic, enum ip_family family,
                         const uint8_t *message, size_t len)
{
    start_sending(link, traffic);
    net_host_send_mdns(&link->host, family, message, len);
    link->sending = TRAFFIC_OTHER;
}

static void send_reply(struct link *link, const struct mdns_peer *peer, const uint8_t *message,
                       size_t len)
{
    start_sending(link, TRAFFIC_RESPONDER);
    net_host_reply_mdns(&link->host, &peer->source, &peer->mac, &peer->destination, message, len);
    link->sending = TRAFFIC_OTHER;
}

static bool shares_subnet(const struct link *link, const struct ip_addr *addr)
{
    return net_host_source_near(&link->host, addr, &(struct ip_addr){0});
}

static bool has_started(const struct link *link)
{
    return net_host_has_started(&link->host);
}

static void expedite(struct link *link, msec_t now)
{
    net_host_expedite(&link->host, now);
}

static void receive_mdns(struct link *link, const struct net_frame *frame, msec_t now)
{
    const struct net_path *path = &frame->path;
    struct mdns_peer peer = {{path->src, path->src_port}, path->dst, path->src_mac};
    if (ip_equal(&path->dst, &mdns_groups[path->dst.family]) ||
        net_host_owns(&link->host, &path->dst))
        links_deliver(link, &peer, frame->payload + NET_UDP_LEN, frame->payload_len - NET_UDP_LEN,
                      now);
}

/* Returns false if the payload's checksum is wrong. Counts wrong and unfinished checksums. */
static bool accept_checksum(struct link *link, const struct net_frame *frame)
{
    enum net_checksum checksum = net_check_payload(frame);
    if (checksum == NET_CHECKSUM_UNFINISHED)
        counter_inc(&link->counters.unfinished_checksums);
    else if (checksum == NET_CHECKSUM_BAD)
        counter_inc(&link->counters.bad_checksums);
    return checksum != NET_CHECKSUM_BAD;
}

/* Queues the link's host to start again, or starts it at once if the link has open questions. */
static void restart(struct link *link, msec_t now)
{
    net_host_restart(&link->host, now);
    struct mdns_querier *querier = link->owner->mdns->querier;
    if (counter_get(&mdns_querier_counters(querier, link->id)->open_questions) > 0) {
        net_host_expedite(&link->host, now);
        mdns_querier_link_ready(querier, link->id, now);
    }
}

/* Restarts the service addresses and every link of a port, after an outage. */
static void restart_port(struct links *links, size_t port, msec_t now)
{
    /*
     * Hosts start and report at a limited rate. Reset that schedule, or each flap of the port would
     * queue its links behind the start times that the previous flap reserved.
     */
    links->stack.next_start = links->stack.next_report = now;
    net_host_restart(&links->services[port].host, now);
    for (uint32_t i = 0; i < links->config->link_count; i++) {
        struct link *link = links_at(links, links->config->link_order[i]);
        if (link->ops != &vlan_link_ops || link->port != port)
            continue;
        if (counter_get(&mdns_cache_link(links->mdns->cache, link->id)->counters.records) > 0)
            link->outage_ended_at = now;
        mdns_restart_queries(links->mdns, link->id, now);
        restart(link, now);
    }
    for (size_t i = 0; i < links->config->srp.reach.link_count; i++)
        links_expedite(links, links->config->srp.reach.links[i], now);
}

void vlan_set_carrier(struct links *links, size_t port, uint32_t carrier, msec_t now)
{
    if (carrier == links->carriers[port])
        return;
    links->carriers[port] = carrier;
    links->silence_detectors[port] = (struct silence_detector){0};
    if (carrier != 0)
        restart_port(links, port, now);
}

void vlan_receive(struct links *links, uint16_t port, const uint8_t *data, size_t len, msec_t now)
{
    struct net_frame frame;
    uint8_t datagram[REASSEMBLY_MAX];
    net_parse(data, len, &frame);
    uint32_t id = links->config->ports[port].link_by_vlan[frame.path.vlan];
    if (id == LINK_NONE) /* a reload removed the link after the worker queued the frame */
        return;
    struct link *link = links_at(links, id);
    if (silence_detector_on_frame(&links->silence_detectors[port], now)) {
        log_warning("port %s was busy, then silent, and is back; its links start afresh",
                    links->config->ports[port].name);
        restart_port(links, port, now);
    }
    counter_set(&link->heard_at, now);
    counter_inc(&link->counters.frames_received);
    if (frame.fragment && !reassembly_add(&link->reassembly, &frame, datagram, now))
        return;
    if (frame.ethertype != NET_ARP && !accept_checksum(link, &frame))
        return;

    if (net_is_udp_to(&frame, MDNS_PORT))
        receive_mdns(link, &frame, now);
    else if (net_icmp6_type(&frame) != NET_ND_ROUTER)
        net_host_receive(&link->host, &frame, now);
    else if (links->listener)
        links->listener->hear_router(links->listener->context, id, &frame, now);
}

static void start_host(struct link *link, uint16_t port, struct net_host_config host, msec_t now)
{
    struct links *links = link->owner;
    link->port = port;
    link->sending = TRAFFIC_OTHER;
    struct send_counters counters = {&link->counters.frames_sent, &link->counters.frames_delayed,
                                     &link->counters.send_failed};
    for (int traffic = 0; traffic < LINK_TRAFFIC_KINDS; traffic++)
        send_flow_init(&link->flows[traffic], counters);
    host.mac = dataplane_port(links->dataplane, port)->mac;
    net_host_init(&link->host, &links->stack, &host, now);
    reassembly_init(&link->reassembly, links->stack.timers);
}

static void stop(struct link *link)
{
    net_host_free(&link->host);
    reassembly_free(&link->reassembly);
}

static bool configure(struct link *link, const struct config_link *settings, bool was_active,
                      msec_t now)
{
    struct mdns_engine *mdns = link->owner->mdns;
    bool is_unchanged = was_active && same_items(link->addresses, link->host.config.address_count,
                                                 settings->addresses, settings->address_count);
    snprintf(link->name, sizeof(link->name), "%s", settings->name);
    for (size_t i = 0; i < settings->address_count; i++)
        link->addresses[i] = settings->addresses[i];
    if (!link->ever_used) {
        struct net_host_config host = {
            .name = link->name,
            .vlan = settings->vlan,
            .addresses = link->addresses,
            .address_count = settings->address_count,
            .role = settings->borrowed ? NET_HOST_BORROWED : NET_HOST_LINK,
        };
        link->ever_used = true;
        start_host(link, settings->port, host, now);
    } else if (!is_unchanged) {
        link->host.config.address_count = settings->address_count;
        restart(link, now);
    }
    mdns_cache_link(mdns->cache, link->id)->limits = settings->cache;
    mdns_budget_set(&mdns->budget, link->id, settings->reply_budget);
    return send_flow_set_rate(&link->flows[TRAFFIC_QUERIER], settings->rate) &&
           mdns_querier_set_rate(mdns->querier, link->id, settings->rate);
}

const struct link_ops vlan_link_ops = {
    .configure = configure,
    .stop = stop,
    .expedite = expedite,
    .has_started = has_started,
    .room = room,
    .send = send_message,
    .reply = send_reply,
    .shares_subnet = shares_subnet,
};

void vlan_ports_init(struct links *links, struct timers *timers, msec_t now)
{
    links->stack = (struct net_stack){
        .timers = timers,
        .prng = {hash_bytes(&now, sizeof(now))}, /* random, as the hash has a random key */
        .send = send_frame,
        .started = on_started,
        .ipv4_ready = on_ipv4_ready,
    };
    for (size_t i = 0; i < links->config->port_count; i++) {
        const struct config_port *port = &links->config->ports[i];
        struct net_host_config host = {
            .name = port->name,
            .vlan = port->service.vlan,
            .addresses = port->service.addresses,
            .address_count = port->service.address_count,
            .role = NET_HOST_SERVICE,
        };
        links->services[i].owner = links;
        start_host(&links->services[i], (uint16_t)i, host, now);
    }
}

void vlan_ports_free(struct links *links)
{
    for (size_t i = 0; i < links->config->port_count; i++)
        net_host_free(&links->services[i].host);
}
