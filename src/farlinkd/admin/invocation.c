#include "admin/invocation.h"

#include <stdlib.h>

#include "os/clock.h"
#include "os/thread.h"

#define PENDING_JOBS_MAX 1024 /* for all invocations together */
/* The search for the best client tries this many links, and this many ranges of each prefix set. */
#define RANGES_TRIED 64
/* An invocation that is older than this sends no more questions to the links. */
#define ASKING_TIME_MAX SECONDS(8)

#define STEP_TIME 2 /* ms */

/* The invocations of the stats socket, or those of HTTP. */
struct invocation_queue {
    struct cds_list_head ready;   /* for their next step */
    struct cds_list_head waiting; /* for `lister` to end */
    struct invocation *lister;    /* see invocation_may_list() */
};

struct dispatcher {
    struct doorbell bell;
    struct queue finished; /* the control thread returns jobs here */
    struct event *on_bell;
    struct daemon_state *daemon;
    size_t pending_jobs;               /* of all invocations */
    struct invocation_queue queues[2]; /* by `by_operator` */
    bool operator_is_next;
};

/* Work for the control thread: either a cache miss, or the removal of an SRP host. */
struct job {
    struct miss miss;
    struct registration_job removal; /* a removal also returns as `miss.message` */
    struct cds_list_head in_invocation;
    struct invocation *invocation;
    bool finished;
};

#define COMMAND_FUNCTION(id, ...) command_##id,
static command_fn *const functions[] = {FARLINK_COMMANDS(COMMAND_FUNCTION)};

static struct invocation_queue *queue_of(const struct invocation *invocation)
{
    return &invocation->dispatcher->queues[invocation->by_operator];
}

static void make_ready(struct invocation *invocation)
{
    cds_list_del(&invocation->in_queue);
    cds_list_add_tail(&invocation->in_queue, &queue_of(invocation)->ready);
    doorbell_ring(&invocation->dispatcher->bell);
}

static void free_invocation(struct invocation *invocation)
{
    struct job *job = NULL;
    struct job *next = NULL;
    cds_list_for_each_entry_safe(job, next, &invocation->jobs, in_invocation)
        free(job);
    if (invocation->state)
        invocation->free_state(invocation->state);
    free(invocation->state);
    request_free(&invocation->request);
    free(invocation);
}

/* Queues each invocation whose last job has finished, or frees it if its caller has gone. */
static void take_finished_jobs(struct dispatcher *dispatcher)
{
    for (struct message *message; (message = queue_take(&dispatcher->finished));) {
        struct job *job = CONTAINER_OF(message, struct job, miss.message);
        struct invocation *invocation = job->invocation;
        job->finished = true;
        dispatcher->pending_jobs--;
        if (--invocation->pending_jobs > 0)
            continue;
        if (invocation->done)
            make_ready(invocation);
        else
            free_invocation(invocation);
    }
}

static json_t *call_command(struct invocation *invocation)
{
    const struct mdns_engine *mdns = control_mdns(invocation->daemon->control);
    enum command_id command = invocation->request.command;
    bool reads_cache =
        command == COMMAND_browse || command == COMMAND_cache || command == COMMAND_explain;
    invocation->context = (struct proxy_context){.proxy = &invocation->daemon->config->proxy,
                                                 .cache = mdns->cache,
                                                 .ncache = mdns->ncache,
                                                 .counters = &invocation->counters,
                                                 .change_log = &mdns->change_log};
    invocation->now = clock_msec();
    invocation->began_at = invocation->began_at ? invocation->began_at : invocation->now;
    if (reads_cache)
        rcu_register_thread();
    json_t *reply = functions[command](invocation);
    if (reads_cache)
        rcu_unregister_thread();
    return reply;
}

static void take_step(struct invocation *invocation)
{
    cds_list_del_init(&invocation->in_queue);
    json_t *reply = call_command(invocation);
    if (invocation->pending_jobs > 0 || !cds_list_empty(&invocation->in_queue)) {
        json_decref(reply);
        return;
    }
    invocation_done_fn *done = invocation->done;
    void *caller = invocation->caller;
    invocation_cancel(invocation);
    done(caller, reply);
}

static struct invocation *next_ready(const struct dispatcher *dispatcher)
{
    const struct cds_list_head *ready = &dispatcher->queues[dispatcher->operator_is_next].ready;
    if (ready->next == ready)
        ready = &dispatcher->queues[!dispatcher->operator_is_next].ready;
    return ready->next == ready ? NULL : CONTAINER_OF(ready->next, struct invocation, in_queue);
}

/* Ringing the bell for the next step lets the event loop look at its other events first. */
static void on_bell(evutil_socket_t fd, short events, void *argument)
{
    (void)fd;
    (void)events;
    struct dispatcher *dispatcher = argument;
    doorbell_disarm(&dispatcher->bell, true);
    doorbell_arm(&dispatcher->bell);
    take_finished_jobs(dispatcher);
    struct invocation *invocation = next_ready(dispatcher);
    if (!invocation)
        return;
    dispatcher->operator_is_next = !invocation->by_operator;
    take_step(invocation);
    if (next_ready(dispatcher))
        doorbell_ring(&dispatcher->bell);
}

struct dispatcher *dispatcher_new(struct event_base *base, struct daemon_state *daemon)
{
    struct dispatcher *dispatcher = thread_private_alloc(sizeof(*dispatcher));
    if (!dispatcher)
        return NULL;
    dispatcher->daemon = daemon;
    for (size_t i = 0; i < ARRAY_LEN(dispatcher->queues); i++) {
        CDS_INIT_LIST_HEAD(&dispatcher->queues[i].ready);
        CDS_INIT_LIST_HEAD(&dispatcher->queues[i].waiting);
    }
    queue_init(&dispatcher->finished, &dispatcher->bell);
    if (doorbell_open(&dispatcher->bell))
        dispatcher->on_bell =
            event_new(base, dispatcher->bell.fd, EV_READ | EV_PERSIST, on_bell, dispatcher);
    if (dispatcher->on_bell && event_add(dispatcher->on_bell, NULL) == 0)
        return dispatcher;
    dispatcher_free(dispatcher);
    return NULL;
}

void dispatcher_free(struct dispatcher *dispatcher)
{
    if (!dispatcher)
        return;
    take_finished_jobs(dispatcher);
    if (dispatcher->on_bell)
        event_free(dispatcher->on_bell);
    doorbell_close(&dispatcher->bell);
    free(dispatcher);
}

struct invocation *invocation_start(struct dispatcher *dispatcher, struct request *request,
                                    bool by_operator, invocation_done_fn *done, void *caller)
{
    struct invocation *invocation = malloc(sizeof(*invocation));
    if (!invocation)
        return NULL;
    *invocation = (struct invocation){.daemon = dispatcher->daemon,
                                      .request = *request,
                                      .by_operator = by_operator,
                                      .dispatcher = dispatcher,
                                      .done = done,
                                      .caller = caller};
    request->values = NULL;
    CDS_INIT_LIST_HEAD(&invocation->jobs);
    CDS_INIT_LIST_HEAD(&invocation->in_queue);
    make_ready(invocation);
    return invocation;
}

/* If jobs are pending, the memory is freed when the last one finishes. */
void invocation_cancel(struct invocation *invocation)
{
    if (!invocation)
        return;
    struct invocation_queue *queue = queue_of(invocation);
    cds_list_del_init(&invocation->in_queue);
    if (queue->lister == invocation) {
        queue->lister = cds_list_empty(&queue->waiting)
                            ? NULL
                            : CONTAINER_OF(queue->waiting.next, struct invocation, in_queue);
        if (queue->lister)
            make_ready(queue->lister);
    }
    invocation->done = NULL;
    if (invocation->pending_jobs == 0)
        free_invocation(invocation);
}

void *invocation_state(struct invocation *invocation, size_t size, void (*free_state)(void *state))
{
    if (!invocation->state)
        invocation->state = calloc(1, size);
    invocation->free_state = free_state;
    return invocation->state;
}

bool invocation_step_is_over(const struct invocation *invocation)
{
    return clock_msec() >= invocation->now + STEP_TIME;
}

json_t *invocation_pause(struct invocation *invocation)
{
    make_ready(invocation);
    return NULL;
}

bool invocation_may_list(struct invocation *invocation)
{
    struct invocation_queue *queue = queue_of(invocation);
    if (!queue->lister)
        queue->lister = invocation;
    else if (queue->lister != invocation)
        cds_list_add_tail(&invocation->in_queue, &queue->waiting);
    return queue->lister == invocation;
}

/* Returns the job that the invocation has already sent for `question`, or NULL. */
static const struct job *find_job(const struct invocation *invocation,
                                  const struct dns_question *question)
{
    const struct job *job = NULL;
    cds_list_for_each_entry(job, &invocation->jobs, in_invocation) {
        const struct dns_question *asked = &job->miss.request.query.question;
        if (asked->type == question->type && dns_name_equal(&asked->name, &question->name))
            return job;
    }
    return NULL;
}

static void add_job(struct invocation *invocation, struct job *job)
{
    job->miss.message.reply_to = &invocation->dispatcher->finished;
    cds_list_add_tail(&job->in_invocation, &invocation->jobs);
    invocation->job_count++;
    invocation->pending_jobs++;
    invocation->dispatcher->pending_jobs++;
}

enum srp_outcome invocation_unregister(struct invocation *invocation, const struct dns_name *host)
{
    if (invocation->job_count > 0)
        return CONTAINER_OF(invocation->jobs.next, struct job, in_invocation)->removal.outcome;
    struct job *job =
        invocation->dispatcher->pending_jobs < PENDING_JOBS_MAX ? malloc(sizeof(*job)) : NULL;
    if (job) {
        *job = (struct job){.removal = {.work.host_to_remove = *host, .reply = &job->miss.message},
                            .invocation = invocation};
        add_job(invocation, job);
        registrations_submit(control_registrations(invocation->daemon->control), &job->removal);
    }
    return SRP_overloaded;
}

/*
 * Sends a miss to the control thread. Returns false if the invocation may not query the links, a
 * limit has been reached, a thread has stalled, or memory ran out.
 */
static bool submit_miss(struct invocation *invocation, const struct proxy_request *request,
                        const struct proxy_miss *miss)
{
    bool may_ask = invocation->by_operator && !request_value(&invocation->request, "cached") &&
                   invocation->job_count < INVOCATION_JOBS_MAX &&
                   invocation->dispatcher->pending_jobs < PENDING_JOBS_MAX &&
                   invocation->now < invocation->began_at + ASKING_TIME_MAX && !threads_stalled(0);
    struct job *job = may_ask ? malloc(sizeof(*job)) : NULL;
    if (!job)
        return false;
    *job = (struct job){.miss = {.request = *request, .work = *miss}, .invocation = invocation};
    add_job(invocation, job);
    /* A command's query does not set the DO bit, so the miss can lack only records. */
    miss_submit(invocation->daemon->control, &job->miss, invocation->context.proxy);
    return true;
}

void invocation_query(struct invocation *invocation, const struct dns_name *name, uint16_t type,
                      const struct ip_addr *client, struct query_result *answer)
{
    struct proxy_request request = {
        .client = *client,
        .stream = true,
        .query = {.flags = DNS_RD, .has_question = true, .question = {*name, type, DNS_IN}},
    };
    struct proxy_miss miss;
    const struct job *job = find_job(invocation, &request.query.question);
    answer->asked = job && job->finished && miss_is_current(&job->miss, invocation->context.proxy);
    answer->len =
        proxy_answer(&invocation->context, &request, answer->asked ? job->miss.how : PROXY_ASK,
                     invocation->now, answer->message, sizeof(answer->message), &miss);
    if (answer->len == 0 && (job || !submit_miss(invocation, &request, &miss)))
        invocation->incomplete = true;
}

struct client_search {
    const struct proxy *proxy;
    const uint32_t *links;
    size_t count;
    struct ip_addr client; /* the best so far */
    size_t penalty;        /* of `client`; 0 if no rule restricts that client */
};

/*
 * Keeps `client` if its penalty is the lowest so far. A link that refuses the client adds 2, and a
 * link that hides some addresses from it adds 1. Being outside `server.allow` adds more than all
 * the links can.
 */
static void try_client(struct client_search *search, const struct ip_addr *client)
{
    size_t penalty = prefix_set_contains(&search->proxy->allow, client) ? 0 : 3 * search->count + 1;
    for (size_t i = 0; i < search->count; i++) {
        const struct policy *policy = &search->proxy->links[search->links[i]].policy;
        penalty += !policy_admits(policy, client) ? 2 : policy_hidden_from(policy, client) != 0;
    }
    search->client = penalty < search->penalty ? *client : search->client;
    search->penalty = MIN(search->penalty, penalty);
}

static void try_ranges(struct client_search *search, const struct prefix_set *set)
{
    for (size_t i = 0; i < MIN(set->count, RANGES_TRIED) && search->penalty > 0; i++)
        try_client(search, &set->ranges[i].first);
}

/*
 * Trying the first address of each range is enough: where several ranges overlap, the overlap
 * starts at the first address of one of them.
 */
struct ip_addr invocation_best_client(const struct invocation *invocation, const uint32_t *links,
                                      size_t count)
{
    struct client_search search = {invocation->context.proxy, links, count, .penalty = SIZE_MAX};
    try_client(&search, &(struct ip_addr){IP_V4, {127, 0, 0, 1}});
    for (size_t i = 0; i < MIN(count, RANGES_TRIED); i++) {
        const struct policy *policy = &search.proxy->links[links[i]].policy;
        try_ranges(&search, &policy->clients);
        try_ranges(&search, &policy->realms[IP_V4]);
        try_ranges(&search, &policy->realms[IP_V6]);
    }
    try_ranges(&search, &search.proxy->allow);
    return search.client;
}

json_t *invocation_read_link(const struct invocation *invocation, uint32_t *link)
{
    const struct config *config = invocation->daemon->config;
    const char *name = request_value(&invocation->request, "link");
    char hint[WORDS_HINT_SIZE];
    *link = name ? config_find_link(config, name) : LINK_NONE;
    return name && *link == LINK_NONE
               ? fields_error("no link is named %s%s", name, config_link_hint(config, name, hint))
               : NULL;
}
