#include "builder/builder.h"

#include <stdlib.h>

#include "base/fair_queue.h"
#include "base/log.h"
#include "control/miss.h"
#include "dataplane/costly.h"
#include "ipc/blocking_call.h"
#include "os/clock.h"
#include "os/system.h"
#include "os/thread.h"
#include "proxy/reply_cache.h"

#define REPLY_CACHE_SIZE  (16U << 20)
#define MESSAGES_PER_STEP 64

/* A query that the builder holds. While it waits for its turn, its message is in the fair queue. */
struct job {
    struct miss miss;
    struct builder *builder;
    struct dataplane_route route;
    uint64_t client;
    struct cds_list_head in_all;
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): it keeps the threads' fields apart. */
struct builder {
    /* Other threads write to these fields. */
    struct doorbell bell;
    struct queue calls;       /* blocking calls */
    struct queue returned;    /* of struct job: back from the control thread or the signer */
    struct queue handed_over; /* of struct worker_miss: too costly for the control thread */
    struct thread thread;

    struct dataplane *dataplane;
    struct control *control;
    struct proxy_context context;
    struct reply_cache reply_cache;
    void *memory; /* of the reply cache */
    struct fair_queue turns;
    struct cds_list_head all; /* every job, wherever it waits */
    struct builder_stats stats;
    struct quota quota;
};

/*
 * Tells the workers whether to pass on more of the client's queries. Those already in a ring are
 * still taken, so a client can exceed its share by what one ring holds.
 */
static void review_share(struct builder *builder, uint64_t client)
{
    counter_set(&builder->stats.held, builder->quota.total);
    costly_refuse(builder->dataplane, client,
                  quota_held(&builder->quota, client) > 0 &&
                      (!quota_admits(&builder->quota, client, BUILDER_QUERIES_MAX) ||
                       fair_queue_length(&builder->turns, client) >= BUILDER_CLIENT_QUEUE_MAX));
}

static void end_job(struct job *job)
{
    struct builder *builder = job->builder;
    quota_release(&builder->quota, job->client, 1);
    review_share(builder, job->client);
    cds_list_del(&job->in_all);
    free(job);
}

static void wait_for_turn(struct job *job)
{
    if (fair_queue_put(&job->builder->turns, job->client, &job->miss.message.in_list)) {
        review_share(job->builder, job->client);
    } else {
        counter_inc(&job->builder->stats.dropped);
        end_job(job);
    }
}

/* The ring to the job's worker must have a free slot. */
static bool reply_to_worker(struct miss *miss, enum proxy_if_unknown how, struct proxy_miss *work)
{
    const struct job *job = CONTAINER_OF(miss, struct job, miss);
    struct builder *builder = job->builder;
    struct built *built = costly_next_slot(builder->dataplane, job->route.worker);
    uint8_t *reply = built->frame + net_udp_data_at(&job->route.back);
    bool may_cache = how == PROXY_ASK && work;
    size_t len = may_cache
                     ? reply_cache_answer(&builder->reply_cache, &builder->context, &miss->request,
                                          clock_msec(), reply, miss->reply_cap, work)
                     : proxy_answer(&builder->context, &miss->request, how, clock_msec(), reply,
                                    miss->reply_cap, work);
    if (len == 0)
        return false;
    built->request = miss->request;
    built->proxy = builder->context.proxy;
    built->reply_cap = miss->reply_cap;
    built->entry_len =
        may_cache ? reply_cache_export(&builder->reply_cache, built->entry, BUILT_ENTRY_MAX) : 0;
    built->frame_len = net_wrap_udp(built->frame, &job->route.back, len, false);
    built->port = job->route.port;
    costly_send(builder->dataplane, job->route.worker);
    return true;
}

/* `miss` is copied, with all that it remembers of earlier waits. */
static void start_job(struct builder *builder, const struct miss *miss,
                      const struct dataplane_route *route)
{
    struct job *job = malloc(sizeof(*job));
    if (!job) {
        counter_inc(&builder->stats.dropped);
        return;
    }
    *job = (struct job){.miss = *miss,
                        .builder = builder,
                        .route = *route,
                        .client = ip_client_hash(&miss->request.client) % QUOTA_BUCKETS};
    job->miss.message.reply_to = &builder->returned;
    job->miss.reply = reply_to_worker;
    cds_list_add_tail(&job->in_all, &builder->all);
    quota_take(&builder->quota, job->client, 1);
    wait_for_turn(job);
}

static void on_costly_query(void *context, const struct dataplane_miss *item)
{
    struct builder *builder = context;
    const struct dataplane_route *route = &item->route;
    unsigned mtu = dataplane_port(builder->dataplane, route->port)->mtu;
    start_job(builder,
              &(struct miss){.request = item->request,
                             .reply_cap = net_udp_room(route->back.dst.family, mtu)},
              route);
}

static void take_handed_over(struct builder *builder, struct message *message)
{
    struct worker_miss *from = CONTAINER_OF(message, struct worker_miss, miss.message);
    start_job(builder, &from->miss, &from->route);
    free(from);
}

/* Returns whether the queues may have more. */
static bool take_messages(struct builder *builder)
{
    struct message *message = NULL;
    if (builder->quota.total < BUILDER_QUERIES_MAX)
        costly_take(builder->dataplane, on_costly_query, builder);
    for (int i = 0; i < MESSAGES_PER_STEP && (message = queue_take(&builder->handed_over)); i++)
        take_handed_over(builder, message);
    for (int i = 0; i < MESSAGES_PER_STEP && (message = queue_take(&builder->returned)); i++) {
        struct job *job = CONTAINER_OF(message, struct job, miss.message);
        if (job->miss.work.prefetch)
            end_job(job);
        else
            wait_for_turn(job);
    }
    return !queue_is_empty(&builder->handed_over) || !queue_is_empty(&builder->returned);
}

/* Runs the job whose turn it is. Once submitted, a miss is another thread's until it returns. */
static void run_job(struct builder *builder, struct job *job)
{
    uint64_t client = job->client;
    uint64_t started = clock_usec();
    fair_queue_remove(&builder->turns);
    rcu_thread_online();
    enum miss_state state = miss_resume(builder->control, &job->miss, builder->context.proxy);
    rcu_thread_offline();
    if (state == MISS_REPLIED && job->miss.work.prefetch)
        state = miss_submit(builder->control, &job->miss, builder->context.proxy);
    uint64_t took = clock_usec() - started;
    fair_queue_charge(&builder->turns, took);
    counter_add(&builder->stats.busy_usec, took);
    if (state == MISS_REPLIED)
        end_job(job);
    else
        review_share(builder, client);
}

/* Runs one job. Returns as thread_run_background() expects. */
static int step(void *argument)
{
    struct builder *builder = argument;
    blocking_calls_serve(&builder->calls, builder);
    bool has_more = take_messages(builder);
    struct cds_list_head *next = fair_queue_peek(&builder->turns);
    if (!next)
        return has_more ? 0 : -1;
    struct job *job = CONTAINER_OF(next, struct job, miss.message.in_list);
    if (!costly_next_slot(builder->dataplane, job->route.worker))
        return 1;
    run_job(builder, job);
    return 0;
}

/* The control thread and the signer have stopped, so no other thread holds any job. */
static void abandon_jobs(struct builder *builder)
{
    struct job *job = NULL;
    struct job *next = NULL;
    for (struct message *message; (message = queue_take(&builder->handed_over));)
        take_handed_over(builder, message);
    rcu_thread_online();
    cds_list_for_each_entry_safe(job, next, &builder->all, in_all) {
        if (!job->miss.work.prefetch && costly_next_slot(builder->dataplane, job->route.worker))
            miss_abandon(&job->miss, builder->context.proxy);
        end_job(job);
    }
    rcu_thread_offline();
}

static void *run(void *argument)
{
    struct builder *builder = argument;
    rcu_register_thread();
    rcu_thread_offline();
    thread_run_background(&builder->thread, step);
    abandon_jobs(builder);
    rcu_unregister_thread();
    return NULL;
}

struct builder *builder_new(struct link_tables *tables, struct dataplane *dataplane,
                            struct control *control)
{
    struct builder *builder = thread_private_alloc(sizeof(*builder));
    if (!builder) {
        log_error("out of memory");
        return NULL;
    }
    builder->dataplane = dataplane;
    builder->control = control;
    fair_queue_init(&builder->turns);
    CDS_INIT_LIST_HEAD(&builder->all);
    queue_init(&builder->calls, &builder->bell);
    queue_init(&builder->returned, &builder->bell);
    queue_init(&builder->handed_over, &builder->bell);
    builder->memory = system_reserve(REPLY_CACHE_SIZE);
    bool made = builder->memory && link_table_open(&builder->stats.link_hits, tables,
                                                   sizeof(struct link_hit_counters), NULL, NULL);
    if (!(made || log_failure("out of memory")) || !doorbell_open(&builder->bell)) {
        builder_free(builder);
        return NULL;
    }
    reply_cache_init(&builder->reply_cache, builder->memory, REPLY_CACHE_SIZE);
    control_hand_costly_to(control, &builder->handed_over);
    return builder;
}

bool builder_start(struct builder *builder, const struct proxy_context *context)
{
    builder->context = *context;
    builder->context.counters = &builder->stats.answers;
    builder->context.link_hits = &builder->stats.link_hits;
    return thread_start(&builder->thread, "builder", THREAD_ANY_CORE, &builder->bell, run, builder);
}

static void on_reload(void *owner, void *config)
{
    struct builder *builder = owner;
    builder->context.proxy = &((const struct config *)config)->proxy;
}

void builder_reload(struct builder *builder, const struct config *config)
{
    blocking_call(&builder->calls, on_reload, (void *)config);
}

void builder_stop(struct builder *builder)
{
    if (builder)
        thread_stop(&builder->thread);
}

void builder_free(struct builder *builder)
{
    if (!builder)
        return;
    fair_queue_free(&builder->turns);
    link_table_close(&builder->stats.link_hits);
    system_release(builder->memory, REPLY_CACHE_SIZE);
    doorbell_close(&builder->bell);
    free(builder);
}

struct doorbell *builder_bell(struct builder *builder)
{
    return &builder->bell;
}

const struct builder_stats *builder_stats(const struct builder *builder)
{
    return &builder->stats;
}
