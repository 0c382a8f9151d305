#include "signer/signer.h"

#include <stdlib.h>

#include "ipc/blocking_call.h"
#include "os/clock.h"
#include "os/system.h"
#include "os/thread.h"

#define DENIALS_KEPT 16384 /* signatures of denials for names that do not exist */
#define TRIES_MAX    3

enum { RECORDS, DENIALS, QUEUES };

struct signer {
    struct doorbell bell;
    struct thread thread;
    struct queue calls; /* blocking calls */
    struct dnssec_store store;
    void *memory; /* holds the three tables of `store` */
    size_t memory_size;
    struct queue queues[QUEUES];
    struct queue_limits limits[QUEUES];
    struct proxy_context context;
    struct proxy_counters unreported; /* the sender counts the query */
    struct dnssec_maker maker;
    uint8_t message[DNS_MESSAGE_MAX]; /* the signer's own reply, which is discarded */
};

bool signer_submit(struct signer *signer, struct miss *miss, const struct proxy *proxy)
{
    if (miss->signing_for != proxy)
        miss->signing_tries = 0;
    miss->signing_for = proxy;
    miss->message.client = ip_client_hash(&miss->request.client);
    return miss->signing_tries++ < TRIES_MAX &&
           queue_put(&signer->queues[miss->work.lack == PROXY_LACKS_DENIAL], &miss->message);
}

/* Signs for one miss. Returns as thread_run_background() expects. */
static int step(void *argument)
{
    struct signer *signer = argument;
    blocking_calls_serve(&signer->calls, signer);
    uint64_t before = counter_get(&signer->maker.counters.denials_signed);
    uint64_t now = clock_usec();
    struct message *message = queue_take(&signer->queues[RECORDS]);
    message = message ? message : queue_take_paced(&signer->queues[DENIALS], now);
    if (!message)
        return queue_delay(&signer->queues[DENIALS], now);
    struct miss *miss = CONTAINER_OF(message, struct miss, message);
    /* During a reload the sender may want other keys or records, so this try does not count. */
    if (miss->signing_for != signer->context.proxy)
        miss->signing_tries = 0;
    signer->maker.wall = (uint32_t)time(NULL);
    rcu_thread_online();
    proxy_answer(&signer->context, &miss->request, miss_last_resort(miss), now / 1000,
                 signer->message, miss->reply_cap, NULL);
    rcu_thread_offline();
    if (counter_get(&signer->maker.counters.denials_signed) > before)
        queue_charge(&signer->queues[DENIALS], now);
    message_return(message);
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

struct signer *signer_new(const struct config *config)
{
    struct signer *signer = thread_private_alloc(sizeof(*signer));
    size_t table_size = signatures_size(config->dnssec.signatures);
    if (signer) {
        signer->memory_size = 2 * table_size + signatures_size(DENIALS_KEPT);
        signer->memory = system_reserve(signer->memory_size);
    }
    if (!((signer && signer->memory) || log_failure("out of memory")) ||
        !doorbell_open(&signer->bell)) {
        signer_free(signer);
        return NULL;
    }
    signatures_init(&signer->store.records, signer->memory, config->dnssec.signatures);
    signatures_init(&signer->store.missing_types, (char *)signer->memory + table_size,
                    config->dnssec.signatures);
    signatures_init(&signer->store.missing_names, (char *)signer->memory + 2 * table_size,
                    DENIALS_KEPT);
    queue_init(&signer->calls, &signer->bell);
    for (size_t i = 0; i < QUEUES; i++)
        queue_init_limited(&signer->queues[i], &signer->bell, &signer->limits[i]);
    queue_set_rate(&signer->queues[DENIALS], config->dnssec.denial_rate);
    return signer;
}

struct dnssec_store *signer_store(struct signer *signer)
{
    return &signer->store;
}

bool signer_start(struct signer *signer, const struct proxy_context *context)
{
    signer->context = *context;
    signer->context.counters = &signer->unreported;
    signer->context.link_hits = NULL;
    signer->context.maker = &signer->maker;
    return thread_start(&signer->thread, "signer", THREAD_ANY_CORE, &signer->bell, run, signer);
}

static void on_reload(void *owner, void *argument)
{
    struct signer *signer = owner;
    const struct config *config = argument;
    signer->context.proxy = &config->proxy;
    queue_set_rate(&signer->queues[DENIALS], config->dnssec.denial_rate);
}

void signer_reload(struct signer *signer, const struct config *config)
{
    blocking_call(&signer->calls, on_reload, (void *)config);
}

static void on_forget(void *owner, void *argument)
{
    (void)argument;
    struct signer *signer = owner;
    signatures_forget(&signer->store.records);
    signatures_forget(&signer->store.missing_types);
    signatures_forget(&signer->store.missing_names);
}

void signer_forget(struct signer *signer)
{
    blocking_call(&signer->calls, on_forget, NULL);
}

void signer_stop(struct signer *signer)
{
    if (!signer)
        return;
    thread_stop(&signer->thread);
    for (struct queue *queue = signer->queues; queue < signer->queues + QUEUES; queue++) {
        queue_close(queue);
        for (struct message *message; (message = queue_take(queue));)
            message_return(message);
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

struct signer_stats signer_stats(const struct signer *signer)
{
    const struct queue *queues = signer->queues;
    return (struct signer_stats){counter_get(&queues[RECORDS].length) +
                                     counter_get(&queues[DENIALS].length),
                                 counter_get(&queues[RECORDS].refused),
                                 counter_get(&queues[DENIALS].refused), &signer->maker};
}
