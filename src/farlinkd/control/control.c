#include "control/control.h"

#include <limits.h>
#include <poll.h>
#include <stdlib.h>

#include "base/log.h"
#include "control/internal.h"
#include "ipc/blocking_call.h"
#include "link/vlan.h"
#include "os/clock.h"

/* Each kind of work gets a bounded turn, so that a flood of one starves no other. */
#define TIMERS_PER_TURN         256
#define WATCH_MESSAGES_PER_TURN 32

static void take_watch_messages(struct control *control)
{
    struct message *message = NULL;
    for (int i = 0; i < WATCH_MESSAGES_PER_TURN && (message = queue_take(&control->watch_messages));
         i++)
        watch_message_take(control->watches, &control->prefetch,
                           CONTAINER_OF(message, struct watch_message, message), control->now);
}

static bool has_messages(const struct control *control)
{
    return !queue_is_empty(&control->misses) || !queue_is_empty(&control->signed_misses) ||
           !queue_is_empty(&control->watch_messages);
}

static void expedite_link(void *context, uint32_t link, msec_t now)
{
    struct control *control = context;
    links_expedite(&control->links, link, now);
}

static void on_frame(void *context, uint16_t port, const uint8_t *data, size_t len)
{
    struct control *control = context;
    vlan_receive(&control->links, port, data, len, control->now);
}

static bool has_carrier_changed(const struct control *control)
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
    counter_inc(&control->thread.iterations);
    blocking_calls_serve(&control->calls, control);
    for (size_t port = 0; port < control->config->port_count; port++)
        vlan_set_carrier(&control->links, port, control_carrier(control, port), control->now);
    dataplane_take_frames(control->dataplane, SLOW_PATH_CONTROL, on_frame, control);
    queries_take(control);
    take_watch_messages(control);
    registrations_work(control->registrations, control->now);
    /* The clock is read again, since the rate limit goes by when a packet really leaves. */
    control->now = clock_msec();
    timers_run(&control->timers, control->now, TIMERS_PER_TURN);
    dataplane_flush(control->dataplane, SLOW_PATH_CONTROL);
    rcu_quiescent_state();
}

static bool has_work(struct control *control)
{
    return timers_next(&control->timers) <= control->now || has_carrier_changed(control) ||
           dataplane_has_work(control->dataplane, SLOW_PATH_CONTROL) || has_messages(control) ||
           !queue_is_empty(&control->calls) || registrations_have_work(control->registrations) ||
           thread_should_stop(&control->thread);
}

static void sleep_until_work(struct control *control)
{
    struct pollfd bell = {.fd = control->bell.fd, .events = POLLIN};
    doorbell_arm(&control->bell);
    if (!has_work(control)) {
        msec_t delay = timers_next(&control->timers) - control->now;
        if (dataplane_has_backlog(control->dataplane))
            delay = MIN(delay, 1);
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
            sleep_until_work(control);
    }
    control->now = clock_msec();
    do {
        queries_take(control);
        take_watch_messages(control);
    } while (has_messages(control));
    registrations_close(control->registrations, clock_msec());
    pending_table_free(control->pending, clock_msec());
    control->pending = NULL;
    dataplane_flush(control->dataplane, SLOW_PATH_CONTROL);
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

/* The caller must be an online RCU reader. Returns false if there is no memory. */
static bool make_parts(struct control *control, struct link_tables *tables,
                       const struct node_state *node_state)
{
    const struct config *config = control->config;
    struct mdns_background *background = &control->prefetch.background;
    if (!links_init(&control->links, config, tables, control->dataplane, &control->mdns,
                    &control->reconfirm_all, &control->timers, clock_msec()))
        return false;
    struct mdns_io io = links_io(&control->links);
    bool made = mdns_engine_init(&control->mdns, &control->timers, &io, tables, config->cache);
    control->context = (struct proxy_context){.cache = control->mdns.cache,
                                              .ncache = control->mdns.ncache,
                                              .counters = &control->stats.answers,
                                              .signatures = signer_store(control->signer),
                                              .change_log = &control->mdns.change_log,
                                              .link_hits = &control->stats.link_hits};
    made = made && (control->usability_marks = usability_marks_new(&control->mdns)) &&
           configure(control, config) &&
           prefetch_init(&control->prefetch, &control->context, &control->mdns) &&
           mdns_reconfirm_all_init(&control->reconfirm_all, background) &&
           link_table_open(&control->stats.link_hits, tables, sizeof(struct link_hit_counters),
                           NULL, NULL) &&
           (control->stats.pending = control->pending = pending_table_new(&control->prefetch)) &&
           (control->watches = watches_new(&control->prefetch, expedite_link, control)) &&
           (!node_state || (control->monitor = link_monitor_new(&control->links, background,
                                                                node_state, clock_msec())));
    if (made)
        pending_table_on_asking(control->pending, expedite_link, control);
    return made;
}

static void on_reload(void *owner, void *config)
{
    struct control *control = owner;
    if (!configure(control, config))
        log_error("out of memory: some rates or browse lists are not as configured; reload again");
    link_monitor_reconfigure(control->monitor, control->now);
    queries_review(control);
}

void control_reload(struct control *control, const struct config *config)
{
    blocking_call(&control->calls, on_reload, (void *)config);
}

static void on_invalidate_replies(void *owner, void *argument)
{
    struct control *control = owner;
    const bool *links = argument;
    mdns_change_log_invalidate(&control->mdns.change_log, MDNS_ALL_LINKS);
    for (uint32_t i = 0; i < control->links.config->registry.count; i++) {
        if (!links || links[i])
            mdns_change_log_invalidate(&control->mdns.change_log, i);
    }
}

void control_invalidate_replies(struct control *control, const bool *links)
{
    blocking_call(&control->calls, on_invalidate_replies, (void *)links);
}

static void on_flush(void *owner, void *link)
{
    struct control *control = owner;
    mdns_forget_link(&control->mdns, *(const uint32_t *)link, control->now);
}

void control_flush(struct control *control, uint32_t link)
{
    blocking_call(&control->calls, on_flush, &link);
}

static void on_copy_registrations(void *owner, void *copies)
{
    const struct control *control = owner;
    registrations_copy_some(control->registrations, copies);
}

struct srp_host **control_copy_registrations(struct control *control)
{
    struct registration_copies copies = {0};
    while (!copies.has_ended && !copies.has_failed)
        blocking_call(&control->calls, on_copy_registrations, &copies);
    if (!copies.has_failed)
        return copies.hosts;
    while (copies.count > 0)
        srp_host_free(copies.hosts[--copies.count]);
    free(copies.hosts);
    return NULL;
}

struct control *control_new(const struct config *config, struct link_tables *tables,
                            struct dataplane *dataplane, struct signer *signer,
                            struct srp_worker *srp_worker, const struct node_state *node_state)
{
    struct control *control = thread_private_alloc(sizeof(*control));
    if (!control) {
        log_error("out of memory");
        return NULL;
    }
    control->config = config;
    control->dataplane = dataplane;
    control->signer = signer;
    control->stats.background = &control->prefetch.background;
    for (size_t i = 0; i < ARRAY_LEN(control->replies); i++)
        send_flow_init(&control->replies[i],
                       (struct send_counters){.lost = &control->stats.replies_unsent});
    queue_init(&control->misses, &control->bell);
    queue_init(&control->signed_misses, &control->bell);
    queue_init(&control->watch_messages, &control->bell);
    queue_init(&control->calls, &control->bell);
    rcu_register_thread();
    bool made = (make_parts(control, tables, node_state) || log_failure("out of memory")) &&
                doorbell_open(&control->bell);
    if (made && srp_worker)
        control->registrations =
            registrations_new(config, srp_worker, &control->bell, &control->timers,
                              control->mdns.cache, control->links.responder);
    rcu_unregister_thread();
    if (made && (!srp_worker || control->registrations))
        return control;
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
    return thread_start(&control->thread, "control", THREAD_ANY_CORE, &control->bell, run, control);
}

void control_stop(struct control *control)
{
    if (control)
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
    usability_marks_free(control->usability_marks);
    mdns_engine_free(&control->mdns);
    rcu_unregister_thread();
    links_free(&control->links);
    doorbell_close(&control->bell);
    link_table_close(&control->stats.link_hits);
    free(control);
}

void control_send_watch_message(struct control *control, struct watch_message *message)
{
    queue_put(&control->watch_messages, &message->message);
}

void control_hand_costly_to(struct control *control, struct queue *queue)
{
    control->costly_misses = queue;
}

struct doorbell *control_bell(struct control *control)
{
    return &control->bell;
}

const struct control_stats *control_stats(const struct control *control)
{
    return &control->stats;
}

const struct links *control_links(const struct control *control)
{
    return &control->links;
}

const struct mdns_engine *control_mdns(const struct control *control)
{
    return &control->mdns;
}

struct link_monitor *control_link_monitor(const struct control *control)
{
    return control->monitor;
}

struct registrations *control_registrations(const struct control *control)
{
    return control->registrations;
}

const struct proxy_context *control_context(const struct control *control)
{
    return &control->context;
}

uint32_t control_carrier(const struct control *control, size_t port)
{
    return (uint32_t)counter_get(&control->carriers[port]);
}
