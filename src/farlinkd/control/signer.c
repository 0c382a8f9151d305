#include "control/signer.h"

#include <poll.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/share.h"
#include "os/clock.h"
#include "os/summons.h"
#include "os/system.h"
#include "os/thread.h"

#define PLACES       8192 /* for records */
#define DENIALS_KEPT 16384
#define CLIENT_SLOTS 4096
#define ROUNDS_MAX   3
#define NICENESS     5      /* so that control goes first on a core that they share */
#define BURST_USEC   100000 /* of the rate of denials, which may be saved up */

enum { RECORDS, DENIALS, QUEUES };

struct queue {
    struct cds_list_head jobs;
    size_t count;
    size_t places;
    uint16_t held[CLIENT_SLOTS];
};

struct signer {
    struct doorbell bell;
    struct summons summons;
    struct thread thread;
    struct dnssec_store store;
    void *memory;
    size_t memory_size;

    pthread_mutex_t lock; /* for these three */
    struct queue queues[QUEUES];
    struct signer_counters counters;
    bool closed;

    const struct config *config;
    struct proxy_context context;
    struct proxy_counters unseen;
    struct dnssec_maker maker;
    uint64_t next_denial; /* microseconds */
    uint8_t message[DNS_MESSAGE_MAX];
};

static uint16_t *held_by(struct queue *queue, const struct signer_job *job)
{
    return &queue->held[ip_client_hash(&job->request->client) % CLIENT_SLOTS];
}

bool signer_post(struct signer *signer, struct signer_job *job, const struct proxy_miss *miss)
{
    bool is_denial = miss->lack == PROXY_LACKS_DENIAL;
    struct queue *queue = &signer->queues[is_denial];
    uint16_t *held = held_by(queue, job);
    pthread_mutex_lock(&signer->lock);
    bool taken = !signer->closed && job->rounds++ < ROUNDS_MAX &&
                 share_admits(*held, queue->count, queue->places);
    if (taken) {
        cds_list_add_tail(&job->in_queue, &queue->jobs);
        queue->count++;
        ++*held;
    }
    counter_inc(taken       ? &signer->counters.waiting
                : is_denial ? &signer->counters.denials_refused
                            : &signer->counters.records_refused);
    pthread_mutex_unlock(&signer->lock);
    if (taken)
        doorbell_ring(&signer->bell);
    return taken;
}

static struct signer_job *take(struct signer *signer, struct queue *queue)
{
    struct signer_job *job = NULL;
    pthread_mutex_lock(&signer->lock);
    if (queue->count > 0) {
        job = CONTAINER_OF(queue->jobs.next, struct signer_job, in_queue);
        cds_list_del(&job->in_queue);
        queue->count--;
        --*held_by(queue, job);
        counter_sub(&signer->counters.waiting, 1);
    }
    pthread_mutex_unlock(&signer->lock);
    return job;
}

static void work(struct signer *signer, struct signer_job *job)
{
    uint64_t before = counter_get(&signer->maker.counters.denials_signed);
    uint64_t now = clock_usec();
    signer->maker.wall = (uint32_t)time(NULL);
    rcu_thread_online();
    proxy_answer(&signer->context, job->request, signer_last_resort(job->how), now / 1000,
                 signer->message, job->cap, NULL);
    rcu_thread_offline();
    if (counter_get(&signer->maker.counters.denials_signed) > before)
        signer->next_denial = MAX(signer->next_denial, now - MIN(now, BURST_USEC)) +
                              1000000 / signer->config->dnssec.denial_rate;
    mailbox_post(job->reply_to, job->letter);
}

static void *run(void *argument)
{
    struct signer *signer = argument;
    setpriority(PRIO_PROCESS, (id_t)gettid(), getpriority(PRIO_PROCESS, 0) + NICENESS);
    rcu_register_thread();
    rcu_thread_offline();
    for (bool armed = true; !thread_should_stop(&signer->thread);) {
        counter_inc(&signer->thread.turns);
        summons_obey(&signer->summons);
        uint64_t now = clock_usec();
        bool is_early = now < signer->next_denial;
        struct signer_job *job = take(signer, &signer->queues[RECORDS]);
        job = job || is_early ? job : take(signer, &signer->queues[DENIALS]);
        struct pollfd bell = {.fd = signer->bell.fd, .events = POLLIN};
        if (job)
            work(signer, job);
        else if (armed)
            poll(&bell, 1, is_early ? (int)((signer->next_denial - now) / 1000 + 1) : -1);
        if (armed)
            doorbell_disarm(&signer->bell, bell.revents & POLLIN);
        armed = !job && !armed;
        if (armed)
            doorbell_arm(&signer->bell);
    }
    rcu_unregister_thread();
    return NULL;
}

/* A denial waits half a second at most. */
static void configure(struct signer *signer, const struct config *config)
{
    signer->config = config;
    signer->context.proxy = &config->proxy;
    pthread_mutex_lock(&signer->lock);
    signer->queues[DENIALS].places = MIN(config->dnssec.denial_rate / 2, PLACES);
    pthread_mutex_unlock(&signer->lock);
}

struct signer *signer_new(const struct config *config, struct proxy_context *context)
{
    struct signer *signer = thread_private_alloc(sizeof(*signer));
    size_t first = signatures_size(config->dnssec.signatures);
    if (signer) {
        signer->memory_size = first + signatures_size(DENIALS_KEPT);
        signer->memory = system_reserve(signer->memory_size);
    }
    if (!((signer && signer->memory) || log_failure("out of memory")) ||
        !doorbell_open(&signer->bell)) {
        signer_free(signer);
        return NULL;
    }
    signatures_init(&signer->store.records, signer->memory, config->dnssec.signatures);
    signatures_init(&signer->store.denials, (char *)signer->memory + first, DENIALS_KEPT);
    context->signatures = &signer->store;
    signer->context = *context;
    signer->context.counters = &signer->unseen;
    signer->context.tallies = NULL;
    signer->context.maker = &signer->maker;
    summons_init(&signer->summons);
    pthread_mutex_init(&signer->lock, NULL);
    for (size_t i = 0; i < QUEUES; i++)
        CDS_INIT_LIST_HEAD(&signer->queues[i].jobs);
    signer->queues[RECORDS].places = PLACES;
    configure(signer, config);
    return signer;
}

bool signer_start(struct signer *signer)
{
    return thread_start(&signer->thread, "signer", THREAD_ANY_CORE, &signer->bell, run, signer);
}

struct change_over {
    struct signer *signer;
    const struct config *config;
};

static void on_reload(void *argument)
{
    const struct change_over *change = argument;
    configure(change->signer, change->config);
}

void signer_reload(struct signer *signer, const struct config *config)
{
    summon(&signer->summons, &signer->bell, on_reload, &(struct change_over){signer, config});
}

static void on_forget(void *argument)
{
    struct signer *signer = argument;
    signatures_forget(&signer->store.records);
    signatures_forget(&signer->store.denials);
}

void signer_forget(struct signer *signer)
{
    summon(&signer->summons, &signer->bell, on_forget, signer);
}

void signer_stop(struct signer *signer)
{
    thread_stop(&signer->thread);
    pthread_mutex_lock(&signer->lock);
    signer->closed = true;
    pthread_mutex_unlock(&signer->lock);
    for (size_t i = 0; i < QUEUES; i++) {
        for (const struct signer_job *job; (job = take(signer, &signer->queues[i]));)
            mailbox_post(job->reply_to, job->letter);
    }
}

void signer_free(struct signer *signer)
{
    if (!signer)
        return;
    system_release(signer->memory, signer->memory_size);
    doorbell_close(&signer->bell);
    free(signer);
}

const struct signer_counters *signer_counters(const struct signer *signer)
{
    return &signer->counters;
}

const struct dnssec_maker *signer_maker(const struct signer *signer)
{
    return &signer->maker;
}
