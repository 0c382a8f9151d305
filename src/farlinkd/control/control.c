#include "control/control.h"

#include <limits.h>
#include <poll.h>
#include <stdlib.h>

#include "base/log.h"
#include "control/queries.h"
#include "os/clock.h"

/* Each kind of work gets a bounded turn, so that a flood of one starves no other. */
#define TIMERS_PER_TURN  256
#define LETTERS_PER_TURN 32

/* True if there may be more. */
static bool take_letters(struct control *control)
{
    for (int i = 0; i < LETTERS_PER_TURN; i++) {
        struct cds_list_head *letter = mailbox_take(&control->letters);
        if (!letter)
            return false;
        watch_message_take(control->watches, &control->prefetch,
                           CONTAINER_OF(letter, struct watch_message, in_box), control->now);
    }
    return true;
}

static void hurry_link(void *context, uint32_t link, msec_t now)
{
    struct control *control = context;
    links_hurry(&control->links, link, now);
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
    counter_inc(&control->thread.turns);
    summons_obey(&control->summons);
    for (size_t port = 0; port < control->config->port_count; port++)
        links_set_carrier(&control->links, port, control_carrier(control, port), control->now);
    dataplane_take_frames(control->dataplane, PEER_CONTROL, on_frame, control);
    queries_take(control);
    take_letters(control);
    registrations_work(control->registrations, control->now);
    /* Afresh, since the rate limit goes by the time at which a packet really left. */
    control->now = clock_msec();
    timers_run(&control->timers, control->now, TIMERS_PER_TURN);
    dataplane_flush(control->dataplane, PEER_CONTROL);
    rcu_quiescent_state();
}

static bool has_work(struct control *control)
{
    return timers_next(&control->timers) <= control->now || has_port_news(control) ||
           dataplane_has_work(control->dataplane, PEER_CONTROL) || queries_are_pending(control) ||
           summons_is_pending(&control->summons) || !mailbox_empty(&control->letters) ||
           registrations_have_work(control->registrations) || thread_should_stop(&control->thread);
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
    while (queries_take(control) || take_letters(control))
        continue;
    registrations_close(control->registrations, clock_msec());
    pending_table_free(control->pending, clock_msec());
    control->pending = NULL;
    dataplane_flush(control->dataplane, PEER_CONTROL);
    link_monitor_stop(control->monitor, clock_msec());
    links_say_goodbye(&control->links);
    rcu_unregister_thread();
    return NULL;
}

static bool configure(struct control *control, const struct config *config)
{
    control->context.proxy = &config->proxy;
    control->mdns.timing = config->proxy.timing;
    mdns_cache_set_limits(control->mdns.cache, config->cache);
    registrations_configure(control->registrations, config);
    return links_configure(&control->links, config, clock_msec());
}

static bool make_engine(struct control *control)
{
    const struct config *config = control->config;
    struct mdns_io io = links_io(&control->links);
    rcu_register_thread();
    bool made = mdns_engine_init(&control->mdns, &control->timers, &io, NULL, config->link_slots,
                                 config->cache);
    control->context = (struct proxy_context){.cache = control->mdns.cache,
                                              .ncache = control->mdns.ncache,
                                              .counters = &control->answers,
                                              .change_log = control->mdns.change_log};
    made = made && configure(control, config);
    rcu_unregister_thread();
    return made &&
           prefetch_init(&control->prefetch, &control->context, &control->mdns,
                         config->link_slots) &&
           mdns_reconfirm_all_init(&control->reconfirm_all, &control->prefetch.background,
                                   config->link_slots);
}

struct order {
    struct control *control;
    const void *detail;
};

static void give_order(struct control *control, summons_fn *task, const void *detail)
{
    summon(&control->summons, &control->bell, task, &(struct order){control, detail});
}

static void on_reload(void *argument)
{
    const struct order *order = argument;
    if (!configure(order->control, order->detail))
        log_error("out of memory: some rates or browse lists are not as configured; reload again");
    link_monitor_reconfigure(order->control->monitor, order->control->now);
    pending_table_review(order->control->pending, order->control->now);
}

void control_reload(struct control *control, const struct config *config)
{
    give_order(control, on_reload, config);
    signer_reload(control->signer, config);
}

static void on_invalidate_replies(void *argument)
{
    const struct order *order = argument;
    const bool *links = order->detail;
    for (uint32_t i = 0; i < order->control->config->link_slots; i++) {
        if (!links || links[i])
            mdns_change_log_invalidate(&order->control->mdns.change_log, i);
    }
}

void control_invalidate_replies(struct control *control, const bool *links)
{
    give_order(control, on_invalidate_replies, links);
}

void control_resign(struct control *control)
{
    signer_forget(control->signer);
    control_invalidate_replies(control, NULL);
}

static void on_flush(void *argument)
{
    const struct order *order = argument;
    mdns_forget_link(&order->control->mdns, *(const uint32_t *)order->detail, order->control->now);
}

void control_flush(struct control *control, uint32_t link)
{
    give_order(control, on_flush, &link);
}

struct copying {
    const struct registrations *from;
    struct srp_host **copies;
};

static void on_copy(void *argument)
{
    struct copying *copying = argument;
    copying->copies = registrations_copy(copying->from);
}

struct srp_host **control_copy_registrations(struct control *control)
{
    struct copying copying = {control->registrations, NULL};
    summon(&control->summons, &control->bell, on_copy, &copying);
    return copying.copies;
}

static bool open_registrations(struct control *control)
{
    if (!control->config->srp.enabled)
        return true;
    rcu_register_thread();
    control->registrations = registrations_new(control->config, &control->bell, &control->timers,
                                               control->mdns.cache, control->links.responder);
    rcu_unregister_thread();
    return control->registrations != NULL;
}

struct control *control_new(const struct config *config, struct dataplane *dataplane,
                            const struct node_state *node_state)
{
    struct control *control = thread_private_alloc(sizeof(*control));
    if (control) {
        control->config = config;
        control->dataplane = dataplane;
        summons_init(&control->summons);
        CDS_INIT_LIST_HEAD(&control->retries);
        mailbox_init(&control->lookups, &control->bell);
        mailbox_init(&control->signed_for, &control->bell);
        mailbox_init(&control->letters, &control->bell);
        if (links_init(&control->links, config, dataplane, &control->mdns, &control->reconfirm_all,
                       &control->timers, clock_msec()) &&
            make_engine(control)) {
            control->pending = pending_table_new(&control->prefetch, config->link_slots);
            control->watches =
                watches_new(&control->prefetch, config->link_slots, hurry_link, control);
            control->context.link_hits =
                thread_private_alloc(config->link_slots * sizeof(struct link_hit_counters));
            control->links.monitor = control->monitor =
                node_state ? link_monitor_new(&control->links, &control->prefetch.background,
                                              node_state, clock_msec())
                           : NULL;
        }
    }
    if (!control || !control->pending || !control->watches || !control->context.link_hits ||
        (node_state && !control->monitor)) {
        log_error("out of memory");
    } else if (doorbell_open(&control->bell)) {
        control->signer = signer_new(config, &control->context);
        if (control->signer && open_registrations(control))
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
            log_line(carrier ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "port %s is %s",
                     control->config->ports[port].name, carrier ? "up" : "down");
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
    return signer_start(control->signer) && registrations_start(control->registrations) &&
           thread_start(&control->thread, "control", THREAD_ANY_CORE, &control->bell, run, control);
}

void control_stop(struct control *control)
{
    if (!control)
        return;
    signer_stop(control->signer);
    registrations_stop(control->registrations);
    thread_stop(&control->thread);
}

void control_free(struct control *control)
{
    if (!control)
        return;
    rcu_register_thread();
    pending_table_free(control->pending, control->now);
    registrations_free(control->registrations);
    link_monitor_free(control->monitor);
    watches_free(control->watches);
    mdns_reconfirm_all_free(&control->reconfirm_all);
    prefetch_free(&control->prefetch);
    mdns_engine_free(&control->mdns);
    rcu_unregister_thread();
    links_free(&control->links);
    signer_free(control->signer);
    doorbell_close(&control->bell);
    free(control->context.link_hits);
    free(control);
}
