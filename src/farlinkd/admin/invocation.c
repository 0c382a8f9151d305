#include "admin/invocation.h"

#include <stdlib.h>

#include "os/clock.h"
#include "os/thread.h"

#define ASKS_MAX      1024       /* under way, for all calls together */
#define RANGES_TRIED  64         /* of a list, in the search for a client; and as many links */
#define LAST_ROUND_BY SECONDS(8) /* a call begins no question after this */

struct calls {
    struct doorbell bell;
    struct queue answered;
    struct event *on_bell;
    struct daemon_view *running;
    size_t waiting;
};

struct ask {
    struct miss miss;
    struct registration_job removal; /* if it is no question; its reply is `miss.message` */
    struct cds_list_head in_call;
    struct call *call;
    bool answered;
};

#define COMMAND_FUNCTION(id, ...) command_##id,
static command_fn *const functions[] = {FARLINK_COMMANDS(COMMAND_FUNCTION)};

static void take_answers(struct calls *calls)
{
    for (struct message *message; (message = queue_take(&calls->answered));) {
        struct ask *ask = CONTAINER_OF(message, struct ask, miss.message);
        struct call *call = ask->call;
        ask->answered = true;
        calls->waiting--;
        if (--call->waiting > 0)
            continue;
        if (call->resume)
            call->resume(call->caller);
        else
            call_free(call);
    }
}

static void on_bell(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct calls *calls = argument;
    doorbell_disarm(&calls->bell, true);
    doorbell_arm(&calls->bell);
    take_answers(calls);
}

struct calls *calls_new(struct event_base *base, struct daemon_view *running)
{
    struct calls *calls = thread_private_alloc(sizeof(*calls));
    if (!calls)
        return NULL;
    calls->running = running;
    queue_init(&calls->answered, &calls->bell);
    if (doorbell_open(&calls->bell))
        calls->on_bell = event_new(base, calls->bell.fd, EV_READ | EV_PERSIST, on_bell, calls);
    if (calls->on_bell && event_add(calls->on_bell, NULL) == 0)
        return calls;
    calls_free(calls);
    return NULL;
}

void calls_free(struct calls *calls)
{
    if (!calls)
        return;
    take_answers(calls);
    if (calls->on_bell)
        event_free(calls->on_bell);
    doorbell_close(&calls->bell);
    free(calls);
}

struct call *call_new(struct calls *calls, struct request *request, void (*resume)(void *caller),
                      void *caller)
{
    struct call *call = malloc(sizeof(*call));
    if (!call)
        return NULL;
    *call = (struct call){.running = calls->running,
                          .request = *request,
                          .by_operator = resume != NULL,
                          .all = calls,
                          .resume = resume,
                          .caller = caller,
                          .began_at = clock_msec()};
    request->values = NULL;
    CDS_INIT_LIST_HEAD(&call->asks);
    return call;
}

bool call_run(struct call *call, json_t **reply)
{
    const struct mdns_engine *mdns = control_mdns(call->running->control);
    enum command_id command = call->request.command;
    bool reads =
        command == COMMAND_browse || command == COMMAND_cache || command == COMMAND_explain;
    if (call->waiting > 0)
        return false;
    call->context = (struct proxy_context){.proxy = &call->running->config->proxy,
                                           .cache = mdns->cache,
                                           .ncache = mdns->ncache,
                                           .counters = &call->counters,
                                           .change_log = &mdns->change_log};
    call->now = clock_msec();
    call->incomplete = false;
    if (reads)
        rcu_register_thread();
    *reply = functions[command](call);
    if (reads)
        rcu_unregister_thread();
    if (call->waiting > 0)
        json_decref(*reply);
    return call->waiting == 0;
}

void call_free(struct call *call)
{
    if (!call)
        return;
    call->resume = NULL;
    if (call->waiting > 0)
        return;
    struct ask *ask = NULL;
    struct ask *next = NULL;
    cds_list_for_each_entry_safe(ask, next, &call->asks, in_call)
        free(ask);
    request_free(&call->request);
    free(call);
}

static const struct ask *find_ask(const struct call *call, const struct dns_question *question)
{
    const struct ask *ask = NULL;
    cds_list_for_each_entry(ask, &call->asks, in_call) {
        const struct dns_question *asked = &ask->miss.request.query.question;
        if (asked->type == question->type && dns_name_equal(&asked->name, &question->name))
            return ask;
    }
    return NULL;
}

static void enter(struct call *call, struct ask *ask)
{
    ask->miss.message.reply_to = &call->all->answered;
    cds_list_add_tail(&ask->in_call, &call->asks);
    call->ask_count++;
    call->waiting++;
    call->all->waiting++;
}

enum srp_outcome call_unregister(struct call *call, const struct dns_name *host)
{
    if (call->ask_count > 0)
        return CONTAINER_OF(call->asks.next, struct ask, in_call)->removal.outcome;
    struct ask *ask = call->all->waiting < ASKS_MAX ? malloc(sizeof(*ask)) : NULL;
    if (ask) {
        *ask = (struct ask){.removal = {.work.doomed = *host, .reply = &ask->miss.message},
                            .call = call};
        enter(call, ask);
        registrations_submit(control_registrations(call->running->control), &ask->removal);
    }
    return SRP_overloaded;
}

static bool start_ask(struct call *call, const struct proxy_request *request,
                      const struct proxy_miss *miss)
{
    bool may_ask = call->by_operator && !request_value(&call->request, "cached") &&
                   call->ask_count < CALL_ASKS_MAX && call->all->waiting < ASKS_MAX &&
                   call->now < call->began_at + LAST_ROUND_BY && !threads_stalled(0);
    struct ask *ask = may_ask ? malloc(sizeof(*ask)) : NULL;
    if (!ask)
        return false;
    *ask = (struct ask){.miss = {.request = *request, .work = *miss}, .call = call};
    enter(call, ask);
    /* A command's query does not set the DO bit, so the miss can lack only records. */
    miss_submit(call->running->control, &ask->miss, call->context.proxy);
    return true;
}

void call_query(struct call *call, const struct dns_name *name, uint16_t type,
                const struct ip_addr *client, struct call_answer *answer)
{
    struct proxy_request request = {
        .client = *client,
        .stream = true,
        .query = {.flags = DNS_RD, .has_question = true, .question = {*name, type, DNS_IN}},
    };
    struct proxy_miss miss;
    const struct ask *ask = find_ask(call, &request.query.question);
    answer->asked = ask && ask->answered && miss_is_current(&ask->miss, call->context.proxy);
    answer->len = proxy_answer(&call->context, &request, answer->asked ? ask->miss.how : PROXY_ASK,
                               call->now, answer->message, sizeof(answer->message), &miss);
    if (answer->len == 0 && (ask || !start_ask(call, &request, &miss)))
        call->incomplete = true;
}

struct candidate {
    const struct proxy *proxy;
    const uint32_t *links;
    size_t count;
    struct ip_addr client;
    size_t faults;
};

static void try_client(struct candidate *best, const struct ip_addr *client)
{
    size_t faults = prefix_set_contains(&best->proxy->allow, client) ? 0 : 3 * best->count + 1;
    for (size_t i = 0; i < best->count; i++) {
        const struct policy *policy = &best->proxy->links[best->links[i]].policy;
        faults += !policy_admits(policy, client) ? 2 : policy_hidden_from(policy, client) != 0;
    }
    best->client = faults < best->faults ? *client : best->client;
    best->faults = MIN(best->faults, faults);
}

static void try_ranges(struct candidate *best, const struct prefix_set *set)
{
    for (size_t i = 0; i < MIN(set->count, RANGES_TRIED) && best->faults > 0; i++)
        try_client(best, &set->ranges[i].first);
}

/* Where ranges overlap, the overlap begins where one of them does. */
struct ip_addr call_best_client(const struct call *call, const uint32_t *links, size_t count)
{
    struct candidate best = {call->context.proxy, links, count, .faults = SIZE_MAX};
    try_client(&best, &(struct ip_addr){IP_V4, {127, 0, 0, 1}});
    for (size_t i = 0; i < MIN(count, RANGES_TRIED); i++) {
        const struct policy *policy = &best.proxy->links[links[i]].policy;
        try_ranges(&best, &policy->clients);
        try_ranges(&best, &policy->realms[IP_V4]);
        try_ranges(&best, &policy->realms[IP_V6]);
    }
    try_ranges(&best, &best.proxy->allow);
    return best.client;
}

json_t *call_link(const struct call *call, uint32_t *link)
{
    const struct config *config = call->running->config;
    const char *name = request_value(&call->request, "link");
    char hint[WORDS_HINT_SIZE];
    *link = name ? config_find_link(config, name) : CONFIG_NO_LINK;
    return name && *link == CONFIG_NO_LINK
               ? fields_error("no link is named %s%s", name, config_link_hint(config, name, hint))
               : NULL;
}
