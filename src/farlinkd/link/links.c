#include "link/links.h"

#include <inttypes.h>

#include "base/log.h"
#include "link/vlan.h"
#include "os/clock.h"

/* A second for records that were just sent, and the rest for a full trunk at the pacer's speed. */
#define GOODBYE_TIME SECONDS(3)
#define NAP_NSEC     1000000

static const struct link_ops *const ops_by_kind[] = {
    [LINK_VLAN] = &vlan_link_ops,
    [LINK_LOCAL_STORE] = &local_store_link_ops,
};

static size_t room_for_query(void *links, uint32_t id, enum ip_family family)
{
    const struct link *link = links_at(links, id);
    return link->active ? link->ops->room(link, family) : 0;
}

/* A link that has left the configuration still has room here, for its goodbyes. */
static size_t room_for_response(void *links, uint32_t id, enum ip_family family)
{
    const struct link *link = links_at(links, id);
    return link->ops->has_started(link) ? link->ops->room(link, family) : 0;
}

/* The link monitor's beacons come this way too. They are responses, and outside the query rate. */
static void send_query(void *links, uint32_t id, enum ip_family family, const uint8_t *message,
                       size_t len)
{
    struct link *link = links_at(links, id);
    bool is_response = load_u16(message + 2) & DNS_QR;
    link->ops->send(link, is_response ? TRAFFIC_OTHER : TRAFFIC_QUERIER, family, message, len);
}

static void send_for_responder(void *links, uint32_t id, enum ip_family family,
                               const uint8_t *message, size_t len)
{
    struct link *link = links_at(links, id);
    link->ops->send(link, TRAFFIC_RESPONDER, family, message, len);
}

static void send_reply(void *links, uint32_t id, const struct mdns_peer *peer,
                       const uint8_t *message, size_t len)
{
    struct link *link = links_at(links, id);
    link->ops->reply(link, peer, message, len);
}

static bool shares_subnet(void *links, uint32_t id, const struct ip_addr *addr)
{
    const struct link *link = links_at(links, id);
    return link->ops->shares_subnet(link, addr);
}

struct mdns_io links_io(struct links *links)
{
    return (struct mdns_io){.room = room_for_query, .send = send_query, .context = links};
}

void links_expedite(struct links *links, uint32_t link, msec_t now)
{
    struct link *wanted = links_at(links, link);
    if (wanted->active)
        wanted->ops->expedite(wanted, now);
}

/*
 * The querier never asks for a unicast response, so the cache hears only the group (RFC 6762 6).
 * The responder's probes do ask for one, and the responder checks what comes back.
 */
void links_deliver(struct link *link, const struct mdns_peer *peer, const uint8_t *message,
                   size_t len, msec_t now)
{
    const struct link_listener *listener = link->owner->listener;
    if (ip_equal(&peer->destination, &mdns_groups[peer->destination.family])) {
        if (listener && listener->hear_mdns(listener->context, link->id, message, len, now))
            return;
        mdns_receive(link->owner->mdns, link->id, peer, message, len, now);
    }
    mdns_responder_receive(link->owner->responder, link->id, peer, message, len, now);
}

static void stop_link(struct link *link, msec_t now)
{
    link->active = false;
    counter_set(&link->heard_at, 0);
    link->ops->stop(link);
    mdns_forget_link(link->owner->mdns, link->id, now);
}

static bool configure_link(struct links *links, uint32_t id, msec_t now)
{
    struct link *link = links_at(links, id);
    link->ops = ops_by_kind[config_link_key(links->config, id)->kind];
    link->owner = links;
    link->id = id;
    bool was_active = link->active;
    link->active = true;
    return link->ops->configure(link, &links->config->links[id], was_active, now);
}

bool links_configure(struct links *links, const struct config *config, msec_t now)
{
    bool whole = true;
    links->config = config;
    for (uint32_t id = 0; id < config->registry.count; id++) {
        if (config->proxy.links[id].is_local_store)
            whole &= configure_link(links, id, now);
        else if (links_at(links, id)->active && !config->links[id].name)
            stop_link(links_at(links, id), now);
    }
    /* Links take their turns to start in the order of the file. */
    for (uint32_t i = 0; i < config->link_count; i++)
        whole &= configure_link(links, config->link_order[i], now);
    return enumeration_publish(&links->enumeration, config, now) && whole;
}

bool links_init(struct links *links, const struct config *config, struct link_tables *tables,
                struct dataplane *dataplane, struct mdns_engine *mdns,
                struct mdns_reconfirm_all *reconfirm_all, struct timers *timers, msec_t now)
{
    *links = (struct links){
        .config = config, .dataplane = dataplane, .mdns = mdns, .reconfirm_all = reconfirm_all};
    vlan_ports_init(links, timers, now);
    struct mdns_io io = {room_for_response, send_for_responder, links, shares_subnet, send_reply};
    links->responder = mdns_responder_new(timers, &io, tables, config->srp.rate,
                                          (struct prng){prng_next(&links->stack.prng)});
    mdns_publisher_init(&links->enumeration, links->responder, NULL, NULL);
    return links->responder &&
           link_table_open(&links->all, tables, sizeof(struct link), NULL, NULL);
}

static uint64_t goodbyes_due(const struct links *links)
{
    uint64_t due = 0;
    for (uint32_t i = 0; i < links->config->registry.count; i++)
        due += counter_get(&mdns_responder_counters(links->responder, i)->goodbyes_due);
    return due;
}

static void flush_and_nap(struct links *links)
{
    dataplane_flush(links->dataplane, SLOW_PATH_CONTROL);
    rcu_thread_offline();
    nanosleep(&(struct timespec){.tv_nsec = NAP_NSEC}, NULL);
    rcu_thread_online();
}

void links_say_goodbye(struct links *links)
{
    mdns_withdraw_all(&links->enumeration, true, clock_msec());
    msec_t deadline = clock_msec() + GOODBYE_TIME;
    while (goodbyes_due(links) > 0) {
        if (clock_msec() >= deadline) {
            log_warning("no time for %" PRIu64 " goodbyes; those records stay until they expire",
                        goodbyes_due(links));
            break;
        }
        timers_run(links->stack.timers, clock_msec(), SIZE_MAX);
        flush_and_nap(links);
    }
    while (dataplane_has_backlog(links->dataplane))
        flush_and_nap(links);
}

void links_free(struct links *links)
{
    dataplane_clear_backlog(links->dataplane);
    vlan_ports_free(links);
    for (uint32_t id = 0; id < link_table_size(&links->all); id++) {
        struct link *link = links_at(links, id);
        if (link->active)
            link->ops->stop(link);
        for (int traffic = 0; traffic < LINK_TRAFFIC_KINDS; traffic++)
            send_flow_free(&link->flows[traffic]);
    }
    mdns_responder_free(links->responder);
    link_table_close(&links->all);
}
