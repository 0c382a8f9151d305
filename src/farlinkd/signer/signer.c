#include "signer/signer.h"

#include <stdlib.h>

#include "ipc/summons.h"
#include "os/clock.h"
#include "os/system.h"
#include "os/thread.h"

#define DENIALS_KEPT 16384
#define ROUNDS_MAX   3

enum { RECORDS, DENIALS, QUEUES };

struct signer {
    struct doorbell bell;
    struct summons summons;
    struct thread thread;
    struct dnssec_store store;
    void *memory;
    size_t memory_size;
    struct job_queue queues[QUEUES];
    struct proxy_context context;
    struct proxy_counters unseen;
    struct dnssec_maker maker;
    uint8_t message[DNS_MESSAGE_MAX];
};

bool signer_post(struct signer *signer, struct signer_job *job, const struct proxy *proxy,
                 const struct proxy_miss *miss)
{
    if (job->tries.proxy != proxy)
        job->tries = (struct signer_tries){.proxy = proxy};
    struct job_queue *queue = &signer->queues[miss->lack == PROXY_LACKS_DENIAL];
    bool taken =
        job->tries.count++ < ROUNDS_MAX && job_queue_put(queue, &job->link, &job->request->client);
    if (taken)
        doorbell_ring(&signer->bell);
    return taken;
}

static void send_back(struct job_link *link)
{
    const struct signer_job *job = CONTAINER_OF(link, struct signer_job, link);
    mailbox_post(job->reply_to, job->letter);
}

static int step(void *argument)
{
    struct signer *signer = argument;
    summons_obey(&signer->summons);
    uint64_t before = counter_get(&signer->maker.counters.denials_signed);
    uint64_t now = clock_usec();
    struct job_link *link = job_queue_take(&signer->queues[RECORDS], now);
    link = link ? link : job_queue_take(&signer->queues[DENIALS], now);
    if (!link)
        return job_queue_delay(&signer->queues[DENIALS], now);
    struct signer_job *job = CONTAINER_OF(link, struct signer_job, link);
    /* In the midst of a reload the sender may want other keys, or other records. */
    if (job->tries.proxy != signer->context.proxy)
        job->tries.count = 0;
    signer->maker.wall = (uint32_t)time(NULL);
    rcu_thread_online();
    proxy_answer(&signer->context, job->request, signer_last_resort(job->how), now / 1000,
                 signer->message, job->cap, NULL);
    rcu_thread_offline();
    if (counter_get(&signer->maker.counters.denials_signed) > before)
        job_queue_spend(&signer->queues[DENIALS], now);
    send_back(link);
    return 0;
}

static void *run(void *argument)
{
    struct signer *signer = argument;
    rcu_register_thread();
    rcu_thread_offline();
    thread_run_background(&signer->thread, step);
    rcu_unregister_thread();
    return NULL;
}

static void configure(struct signer *signer, const struct config *config)
{
    signer->context.proxy = &config->proxy;
    job_queue_set_rate(&signer->queues[DENIALS], config->dnssec.denial_rate);
}

struct signer *signer_new(const struct config *config, struct proxy_context *context)
{
    struct signer *signer = thread_private_alloc(sizeof(*signer));
    size_t first = signatures_size(config->dnssec.signatures);
    if (signer) {
        signer->memory_size = 2 * first + signatures_size(DENIALS_KEPT);
        signer->memory = system_reserve(signer->memory_size);
    }
    if (!((signer && signer->memory) || log_failure("out of memory")) ||
        !doorbell_open(&signer->bell)) {
        signer_free(signer);
        return NULL;
    }
    signatures_init(&signer->store.records, signer->memory, config->dnssec.signatures);
    signatures_init(&signer->store.missing_types, (char *)signer->memory + first,
                    config->dnssec.signatures);
    signatures_init(&signer->store.missing_names, (char *)signer->memory + 2 * first, DENIALS_KEPT);
    context->signatures = &signer->store;
    signer->context = *context;
    signer->context.counters = &signer->unseen;
    signer->context.link_hits = NULL;
    signer->context.maker = &signer->maker;
    summons_init(&signer->summons);
    for (size_t i = 0; i < QUEUES; i++)
        job_queue_init(&signer->queues[i]);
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
    signatures_forget(&signer->store.missing_types);
    signatures_forget(&signer->store.missing_names);
}

void signer_forget(struct signer *signer)
{
    summon(&signer->summons, &signer->bell, on_forget, signer);
}

void signer_stop(struct signer *signer)
{
    thread_stop(&signer->thread);
    for (struct job_queue *queue = signer->queues; queue < signer->queues + QUEUES; queue++) {
        job_queue_close(queue);
        for (struct job_link *link; (link = job_queue_take(queue, 0));)
            send_back(link);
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

struct signer_figures signer_figures(const struct signer *signer)
{
    const struct job_queue *queues = signer->queues;
    return (struct signer_figures){
        counter_get(&queues[RECORDS].waiting) + counter_get(&queues[DENIALS].waiting),
        counter_get(&queues[RECORDS].refused), counter_get(&queues[DENIALS].refused)};
}

const struct dnssec_maker *signer_maker(const struct signer *signer)
{
    return &signer->maker;
}
