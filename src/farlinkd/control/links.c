#include "control/links.h"

#include <stdlib.h>

#include "base/hash.h"

/* A trunk may take jumbo frames although the devices behind it do not. */
#define DEVICE_MTU 1500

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

struct mdns_io links_io(struct links *links)
{
    return (struct mdns_io){room_for_message, send_message, links};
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

void links_receive(struct links *links, uint16_t port, const uint8_t *data, size_t len, msec_t now)
{
    struct net_frame frame;
    uint8_t datagram[REASSEMBLY_MAX];
    net_parse(data, len, &frame);
    struct link *link = &links->all[links->config->ports[port].link_by_vlan[frame.path.vlan]];
    counter_inc(&link->counters.frames_received);
    if (frame.fragment && !reassembly_add(&link->reassembly, &frame, datagram, now))
        return;
    if (frame.ethertype != NET_ARP && !checksum_holds(link, &frame))
        return;

    if (net_is_udp_to(&frame, MDNS_PORT))
        mdns_receive(links->mdns, link->index,
                     &(struct ip_endpoint){frame.path.src, frame.path.src_port},
                     frame.payload + NET_UDP_LEN, frame.payload_len - NET_UDP_LEN, now);
    else
        net_host_receive(&link->host, &frame, now);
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

void links_set_carrier(struct links *links, size_t port, uint32_t carrier, msec_t now)
{
    if (carrier == links->carriers[port])
        return;
    links->carriers[port] = carrier;
    if (carrier == 0)
        return;
    /* Or a port that flaps would queue its links behind the turns that they have just given up. */
    links->stack.next_start = links->stack.next_report = now;
    net_host_restart(&links->services[port].host, now);
    for (uint32_t i = 0; i < links->config->link_count; i++) {
        if (links->all[i].port == port)
            restart(&links->all[i], now);
    }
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

bool links_init(struct links *links, const struct config *config, struct dataplane *dataplane,
                struct mdns_engine *mdns, struct timers *timers, msec_t now)
{
    *links = (struct links){
        .config = config,
        .dataplane = dataplane,
        .mdns = mdns,
        .stack = {.timers = timers, .send = send_frame, .ipv4_ready = on_ipv4_ready},
        .all = calloc(config->link_count, sizeof(*links->all)),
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
    for (uint32_t i = 0; links->all && i < config->link_count; i++) {
        const struct config_link *settings = &config->links[i];
        struct net_host_config host = {
            .name = settings->name,
            .vlan = settings->vlan,
            .addresses = settings->addresses,
            .address_count = settings->address_count,
            .role = settings->borrowed ? NET_HOST_BORROWED : NET_HOST_LINK,
        };
        links->all[i].index = i;
        link_init(&links->all[i], links, settings->port, host, now);
    }
    return links->all != NULL;
}

void links_free(struct links *links)
{
    for (size_t i = 0; i < links->config->port_count; i++)
        net_host_free(&links->services[i].host);
    for (uint32_t i = 0; links->all && i < links->config->link_count; i++) {
        net_host_free(&links->all[i].host);
        reassembly_free(&links->all[i].reassembly);
    }
    free(links->all);
}
