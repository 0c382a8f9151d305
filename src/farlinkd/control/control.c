#include "control/control.h"

#include <limits.h>
#include <poll.h>
#include <stdlib.h>

#include "base/log.h"
#include "os/clock.h"

/* Each kind of work gets a bounded turn, so that a flood of one starves no other. */
#define TIMERS_PER_TURN  256
#define LOOKUPS_PER_TURN 32

/* A worker's miss, until it is answered. */
struct parked {
    struct wait wait;
    struct control *control;
    struct dataplane_route route;
    struct proxy_request request;
};

static void reply(struct control *control, const struct dataplane_route *route,
                  const struct proxy_request *request, enum proxy_if_unknown how, msec_t now)
{
    uint8_t frame[NET_FRAME_MAX];
    const struct net_path *back = &route->back;
    size_t cap =
        net_udp_room(back->dst.family, dataplane_port(control->dataplane, route->port)->mtu);
    size_t len = proxy_answer(&control->context, request, how, now, frame + net_udp_data_at(back),
                              cap, NULL);
    if (!dataplane_send(control->dataplane, PEER_CONTROL, route->worker, route->port, frame,
                        net_wrap_udp(frame, back, len, false)))
        counter_inc(&control->counters.replies_unsent);
}

static void on_parked_done(struct wait *wait, enum proxy_if_unknown how, msec_t now)
{
    struct parked *parked = CONTAINER_OF(wait, struct parked, wait);
    reply(parked->control, &parked->route, &parked->request, how, now);
    free(parked);
}

static void ask(struct control *control, struct wait *wait, const struct proxy_question *question,
                const struct ip_addr *client)
{
    const struct proxy *proxy = &control->config->proxy;
    uint32_t link = 0;
    for (size_t i = 0; (link = locate_next_link(proxy, question, client, &i)) != ZONE_NO_LINK;)
        net_host_hurry(&control->links.all[link].host, control->now);
    wait_start(control->room, wait, question, client, control->now);
}

static void on_miss(void *context, const struct dataplane_miss *miss)
{
    struct control *control = context;
    if (miss->work.upkeep) {
        upkeep_tend(&control->upkeep, &miss->work.question, &miss->request.client, control->now);
        return;
    }
    struct parked *parked = malloc(sizeof(*parked));
    if (!parked) {
        reply(control, &miss->route, &miss->request, PROXY_BUSY, control->now);
        return;
    }
    *parked = (struct parked){{.done = on_parked_done, .kind = wait_client_of(&miss->request)},
                              control,
                              miss->route,
                              miss->request};
    ask(control, &parked->wait, &miss->work.question, &miss->request.client);
}

static void on_lookup_done(struct wait *wait, enum proxy_if_unknown how, msec_t now)
{
    (void)now;
    struct control_lookup *lookup = CONTAINER_OF(wait, struct control_lookup, wait);
    lookup->how = how;
    mailbox_post(lookup->reply_to, &lookup->letter);
}

/* True if there may be more. */
static bool take_lookups(struct control *control)
{
    for (int i = 0; i < LOOKUPS_PER_TURN; i++) {
        struct cds_list_head *letter = mailbox_take(&control->lookups);
        if (!letter)
            return false;
        struct control_lookup *lookup = CONTAINER_OF(letter, struct control_lookup, letter);
        lookup->wait.done = on_lookup_done;
        if (lookup->work.upkeep) {
            upkeep_tend(&control->upkeep, &lookup->work.question, &lookup->client, control->now);
            mailbox_post(lookup->reply_to, letter);
        } else {
            ask(control, &lookup->wait, &lookup->work.question, &lookup->client);
        }
    }
    return true;
}

/* True if there may be more. */
static bool take_letters(struct control *control)
{
    for (int i = 0; i < LOOKUPS_PER_TURN; i++) {
        struct cds_list_head *letter = mailbox_take(&control->letters);
        if (!letter)
            return false;
        feeds_take_letter(control->watches, &control->upkeep,
                          CONTAINER_OF(letter, struct feed_letter, in_box), control->now);
    }
    return true;
}

static void hurry_link(void *context, uint32_t link, msec_t now)
{
    struct control *control = context;
    net_host_hurry(&control->links.all[link].host, now);
}

static void on_frame(void *context, uint16_t port, uint8_t *data, size_t len)
{
    struct control *control = context;
    links_receive(&control->links, port, data, len, control->now);
}

static bool has_port_news(const struct control *control)
{
    for (size_t port = 0; port < control->config->port_count; port++) {
        if (control_carrier(control, port) != control->links.carriers[port])
            return true;
    }
    return false;
}

static void take_turn(struct control *control)
{
    control->now = clock_msec();
    for (size_t port = 0; port < control->config->port_count; port++)
        links_set_carrier(&control->links, port, control_carrier(control, port), control->now);
    dataplane_take_frames(control->dataplane, PEER_CONTROL, on_frame, control);
    dataplane_take_misses(control->dataplane, on_miss, control);
    take_lookups(control);
    take_letters(control);
    /* Afresh, since the rate limit goes by the time at which a packet really left. */
    control->now = clock_msec();
    timers_run(&control->timers, control->now, TIMERS_PER_TURN);
    dataplane_flush(control->dataplane, PEER_CONTROL);
    rcu_quiescent_state();
}

static bool has_work(struct control *control)
{
    return timers_next(&control->timers) <= control->now || has_port_news(control) ||
           dataplane_has_work(control->dataplane, PEER_CONTROL) ||
           !mailbox_empty(&control->lookups) || !mailbox_empty(&control->letters) ||
           thread_should_stop(&control->thread);
}

static void rest(struct control *control)
{
    struct pollfd bell = {.fd = control->bell.fd, .events = POLLIN};
    doorbell_arm(&control->bell);
    if (!has_work(control)) {
        msec_t delay = timers_next(&control->timers) - control->now;
        rcu_thread_offline();
        poll(&bell, 1, (int)MIN(delay, INT_MAX));
        rcu_thread_online();
    }
    doorbell_disarm(&control->bell, bell.revents & POLLIN);
}

static void *run(void *argument)
{
    struct control *control = argument;
    rcu_register_thread();
    while (!thread_should_stop(&control->thread)) {
        take_turn(control);
        if (!has_work(control))
            rest(control);
    }
    while (take_lookups(control) || take_letters(control))
        continue;
    waiting_room_free(control->room, clock_msec());
    control->room = NULL;
    dataplane_flush(control->dataplane, PEER_CONTROL);
    links_say_goodbye(&control->links);
    rcu_unregister_thread();
    return NULL;
}

static bool make_engine(struct control *control)
{
    const struct config *config = control->config;
    unsigned *rates = calloc(config->link_count, sizeof(*rates));
    for (uint32_t i = 0; rates && i < config->link_count; i++)
        rates[i] = config->links[i].rate;
    struct mdns_io io = links_io(&control->links);
    rcu_register_thread();
    bool made = rates && mdns_engine_init(&control->mdns, &control->timers, &io, rates,
                                          config->link_count, config->cache);
    rcu_unregister_thread();
    free(rates);
    for (uint32_t i = 0; made && i < config->link_count; i++)
        mdns_cache_link(control->mdns.cache, i)->limits = config->links[i].cache;
    control->mdns.timing = config->proxy.timing;
    control->context =
        (struct proxy_context){&config->proxy,    control->mdns.cache,   control->mdns.notes,
                               &control->answers, control->mdns.journal, NULL};
    return made &&
           upkeep_init(&control->upkeep, &control->context, &control->mdns, config->link_count);
}

struct control *control_new(const struct config *config, struct dataplane *dataplane)
{
    struct control *control = thread_private_alloc(sizeof(*control));
    if (control) {
        control->config = config;
        control->dataplane = dataplane;
        mailbox_init(&control->lookups, &control->bell);
        mailbox_init(&control->letters, &control->bell);
        if (links_init(&control->links, config, dataplane, &control->mdns, &control->timers,
                       clock_msec()) &&
            make_engine(control)) {
            control->room = waiting_room_new(&control->upkeep, config->link_count);
            control->watches =
                watches_new(&control->upkeep, config->link_count, hurry_link, control);
        }
    }
    if (!control || !control->room || !control->watches) {
        log_error("out of memory");
    } else if (doorbell_open(&control->bell)) {
        return control;
    }
    control_free(control);
    return NULL;
}

void control_check_ports(struct control *control)
{
    for (size_t port = 0; port < control->config->port_count; port++) {
        uint32_t carrier = dataplane_port_carrier(control->dataplane, port);
        if (carrier == control_carrier(control, port))
            continue;
        if (control->thread.running)
            log_info("port %s is %s", control->config->ports[port].name, carrier ? "up" : "down");
        counter_set(&control->carriers[port], carrier);
        doorbell_ring(&control->bell);
    }
}

bool control_start(struct control *control)
{
    control_check_ports(control);
    for (size_t port = 0; port < control->config->port_count; port++) {
        if (control_carrier(control, port) == 0)
            log_info("port %s is down", control->config->ports[port].name);
    }
    return thread_start(&control->thread, "control", THREAD_ANY_CORE, run, control);
}

void control_stop(struct control *control)
{
    if (control)
        thread_stop(&control->thread, &control->bell);
}

void control_free(struct control *control)
{
    if (!control)
        return;
    rcu_register_thread();
    waiting_room_free(control->room, control->now);
    watches_free(control->watches);
    upkeep_free(&control->upkeep);
    mdns_engine_free(&control->mdns);
    rcu_unregister_thread();
    links_free(&control->links);
    doorbell_close(&control->bell);
    free(control);
}
