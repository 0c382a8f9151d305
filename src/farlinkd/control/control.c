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
        feeds_take_letter(control->watches, &control->upkeep,
                          CONTAINER_OF(letter, struct feed_letter, in_box), control->now);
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
    waiting_room_free(control->room, clock_msec());
    control->room = NULL;
    dataplane_flush(control->dataplane, PEER_CONTROL);
    scout_stop(control->scout, clock_msec());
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
                                              .notes = control->mdns.notes,
                                              .counters = &control->answers,
                                              .journal = control->mdns.journal};
    made = made && configure(control, config);
    rcu_unregister_thread();
    return made &&
           upkeep_init(&control->upkeep, &control->context, &control->mdns, config->link_slots) &&
           mdns_audit_init(&control->audit, &control->upkeep.errands, config->link_slots);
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
    scout_reconfigure(order->control->scout, order->control->now);
    waiting_room_review(order->control->room, order->control->now);
}

void control_reload(struct control *control, const struct config *config)
{
    give_order(control, on_reload, config);
    signer_reload(control->signer, config);
}

static void on_outdate(void *argument)
{
    const struct order *order = argument;
    const bool *links = order->detail;
    for (uint32_t i = 0; i < order->control->config->link_slots; i++) {
        if (!links || links[i])
            mdns_journal_outdate(&order->control->mdns.journal, i);
    }
}

void control_outdate(struct control *control, const bool *links)
{
    give_order(control, on_outdate, links);
}

void control_resign(struct control *control)
{
    signer_forget(control->signer);
    control_outdate(control, NULL);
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
                            const struct facts *facts)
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
        if (links_init(&control->links, config, dataplane, &control->mdns, &control->audit,
                       &control->timers, clock_msec()) &&
            make_engine(control)) {
            control->room = waiting_room_new(&control->upkeep, config->link_slots);
            control->watches =
                watches_new(&control->upkeep, config->link_slots, hurry_link, control);
            control->context.tallies =
                thread_private_alloc(config->link_slots * sizeof(struct link_tally));
            control->links.scout = control->scout =
                facts ? scout_new(&control->links, &control->upkeep.errands, facts, clock_msec())
                      : NULL;
        }
    }
    if (!control || !control->room || !control->watches || !control->context.tallies ||
        (facts && !control->scout)) {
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
    waiting_room_free(control->room, control->now);
    registrations_free(control->registrations);
    scout_free(control->scout);
    watches_free(control->watches);
    mdns_audit_free(&control->audit);
    upkeep_free(&control->upkeep);
    mdns_engine_free(&control->mdns);
    rcu_unregister_thread();
    links_free(&control->links);
    signer_free(control->signer);
    doorbell_close(&control->bell);
    free(control->context.tallies);
    free(control);
}
