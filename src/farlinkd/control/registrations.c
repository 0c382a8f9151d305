#include "control/registrations.h"

#include <stdlib.h>

#include "os/clock.h"
#include "os/thread.h"
#include "store/database.h"

#define CHECKS_PER_TURN 64
#define BATCH_MAX       1024
#define JOBS_PER_TURN   32

struct registrations {
    struct doorbell bell;
    struct thread clerk;
    struct job_queue unchecked;
    struct mailbox unwritten;
    struct database *database;
    counter_t writes_failed;
    bool stopped; /* under the lock of `unwritten` */

    /* For control. */
    struct mailbox checked;
    struct mailbox written;
    struct registrar *registrar;
    const struct config *config; /* only while loading */
};

struct write {
    struct database_write row;
    struct srp_job *job;
    bool stored;
};

/* From the clock that lib/ is given to the calendar. */
static int64_t calendar_shift(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000 - (int64_t)clock_msec();
}

static void send_back(struct srp_job *work, enum srp_outcome outcome)
{
    struct registration_job *job = CONTAINER_OF(work, struct registration_job, work);
    job->outcome = outcome;
    mailbox_post(job->reply_to, job->letter);
}

void registrations_post(struct registrations *registrations, struct registration_job *job)
{
    job->work.done = send_back;
    if (!job->work.update.host || job->work.update.host->key_len == 0)
        mailbox_post(&registrations->checked, &job->link.in_queue);
    else if (job_queue_put(&registrations->unchecked, &job->link, &job->work.update.host->source))
        doorbell_ring(&registrations->bell);
    else
        send_back(&job->work, SRP_overloaded);
}

static bool check_signatures(struct registrations *registrations, uint64_t now)
{
    int done = 0;
    for (struct job_link *link;
         done < CHECKS_PER_TURN && (link = job_queue_take(&registrations->unchecked, now));
         done++) {
        struct registration_job *job = CONTAINER_OF(link, struct registration_job, link);
        enum srp_outcome outcome = srp_update_verify(&job->work.update, (uint32_t)time(NULL));
        job_queue_spend(&registrations->unchecked, now);
        if (outcome == SRP_accepted)
            mailbox_post(&registrations->checked, &link->in_queue);
        else
            send_back(&job->work, outcome);
    }
    return done > 0;
}

/* All that has come meanwhile shares one wait for the disk. */
static bool write_batch(struct registrations *registrations)
{
    CDS_LIST_HEAD(batch);
    size_t count = 0;
    for (struct cds_list_head *letter;
         count < BATCH_MAX && (letter = mailbox_take(&registrations->unwritten)); count++)
        cds_list_add_tail(letter, &batch);
    if (count == 0)
        return false;
    bool stored = database_commit(registrations->database, &batch);
    counter_add(&registrations->writes_failed, stored ? 0 : count);
    for (struct cds_list_head *at = batch.next, *next = at->next; at != &batch;
         at = next, next = at->next) {
        CONTAINER_OF(at, struct write, row.in_batch)->stored = stored;
        mailbox_post(&registrations->written, at);
    }
    return true;
}

static int step(void *argument)
{
    struct registrations *registrations = argument;
    uint64_t now = clock_usec();
    bool checked = check_signatures(registrations, now);
    return write_batch(registrations) || checked ? 0
                                                 : job_queue_delay(&registrations->unchecked, now);
}

static void *run(void *argument)
{
    struct registrations *registrations = argument;
    thread_toil(&registrations->clerk, step);
    return NULL;
}

static bool store(void *context, const struct dns_name *name, const struct srp_host *host,
                  struct srp_job *job)
{
    struct registrations *registrations = context;
    int64_t shift = calendar_shift();
    struct write *write = malloc(sizeof(*write));
    if (!write)
        return false;
    *write = (struct write){
        .row = {.name = *name, .updated = host ? host->names[0]->received_at + shift : 0},
        .job = job};
    write->row.bytes = host ? srp_host_encode(host, shift, &write->row.len) : NULL;
    pthread_mutex_lock(&registrations->unwritten.lock);
    bool posted = !registrations->stopped && (write->row.bytes || !host);
    if (posted)
        cds_list_add_tail(&write->row.in_batch, &registrations->unwritten.letters);
    pthread_mutex_unlock(&registrations->unwritten.lock);
    if (posted) {
        doorbell_ring(&registrations->bell);
        return true;
    }
    free(write->row.bytes);
    free(write);
    return false;
}

bool registrations_have_work(struct registrations *registrations)
{
    return registrations &&
           (!mailbox_empty(&registrations->checked) || !mailbox_empty(&registrations->written));
}

/* A removal with no KEY comes here before its check too. With no such host it is already done. */
static void submit(struct registrations *registrations, struct registration_job *job, msec_t now)
{
    struct srp_host *host = job->work.update.host;
    if (!host || host->key_len > 0)
        registrar_submit(registrations->registrar, &job->work, now);
    else if (registrar_lend_key(registrations->registrar, host))
        registrations_post(registrations, job);
    else
        send_back(&job->work, SRP_accepted);
}

void registrations_work(struct registrations *registrations, msec_t now)
{
    struct cds_list_head *letter = NULL;
    for (int i = 0;
         registrations && i < JOBS_PER_TURN && (letter = mailbox_take(&registrations->written));
         i++) {
        struct write *write = CONTAINER_OF(letter, struct write, row.in_batch);
        if (write->job)
            registrar_stored(write->job, write->stored, now);
        free(write->row.bytes);
        free(write);
    }
    for (int i = 0;
         registrations && i < JOBS_PER_TURN && (letter = mailbox_take(&registrations->checked));
         i++)
        submit(registrations, CONTAINER_OF(letter, struct registration_job, link.in_queue), now);
}

void registrations_close(struct registrations *registrations, msec_t now)
{
    while (registrations_have_work(registrations))
        registrations_work(registrations, now);
    if (registrations)
        registrar_close(registrations->registrar, now);
}

void registrations_configure(struct registrations *registrations, const struct config *config)
{
    if (!registrations)
        return;
    registrar_configure(registrations->registrar, config->srp.quotas, config->srp.tsr);
    job_queue_set_rate(&registrations->unchecked, config->srp.verify_rate);
}

static void restore(void *context, struct srp_host *host)
{
    struct registrations *registrations = context;
    host->origin = config_srp_origin(registrations->config, &host->source);
    registrar_restore(registrations->registrar, host, clock_msec());
}

static bool load(struct registrations *registrations, const struct config *config)
{
    if (!config->state)
        log_warning("registrations last only for this run; set server.state");
    registrations->config = config;
    registrations->database = database_open(config->state);
    registrations_configure(registrations, config);
    if (!registrations->database ||
        !database_load(registrations->database, calendar_shift(), restore, registrations))
        return false;
    log_info("taking registrations; %zu hosts were stored",
             (size_t)counter_get(&registrations_counters(registrations)->hosts));
    return true;
}

struct registrations *registrations_new(const struct config *config, struct doorbell *control_bell,
                                        struct timers *timers, struct mdns_cache *cache,
                                        struct mdns_responder *responder)
{
    struct registrations *registrations = thread_private_alloc(sizeof(*registrations));
    if (registrations) {
        job_queue_init(&registrations->unchecked);
        mailbox_init(&registrations->unwritten, &registrations->bell);
        mailbox_init(&registrations->checked, control_bell);
        mailbox_init(&registrations->written, control_bell);
        registrations->registrar = registrar_new(timers, cache, responder, &config->srp.reach,
                                                 (struct registrar_io){store, registrations});
    }
    if (((registrations && registrations->registrar) || log_failure("out of memory")) &&
        doorbell_open(&registrations->bell) && load(registrations, config))
        return registrations;
    registrations_free(registrations);
    return NULL;
}

bool registrations_start(struct registrations *registrations)
{
    return !registrations || thread_start(&registrations->clerk, "clerk", THREAD_ANY_CORE,
                                          &registrations->bell, run, registrations);
}

void registrations_stop(struct registrations *registrations)
{
    if (!registrations)
        return;
    thread_stop(&registrations->clerk);
    job_queue_close(&registrations->unchecked);
    for (struct job_link *link; (link = job_queue_take(&registrations->unchecked, 0));)
        send_back(&CONTAINER_OF(link, struct registration_job, link)->work, SRP_overloaded);
    pthread_mutex_lock(&registrations->unwritten.lock);
    registrations->stopped = true;
    pthread_mutex_unlock(&registrations->unwritten.lock);
    while (write_batch(registrations))
        continue;
}

void registrations_free(struct registrations *registrations)
{
    if (!registrations)
        return;
    registrar_free(registrations->registrar);
    database_close(registrations->database);
    doorbell_close(&registrations->bell);
    free(registrations);
}

static struct srp_host *copy_of(const struct srp_host *host)
{
    struct srp_host *copy = srp_host_new(host, host->count);
    while (copy && copy->count < host->count &&
           srp_host_add_copy(copy, host->names[copy->count], true))
        continue;
    if (copy && copy->count == host->count)
        return copy;
    srp_host_free(copy);
    return NULL;
}

struct srp_host **registrations_copy(const struct registrations *registrations)
{
    struct srp_host **copies = calloc(
        counter_get(&registrations_counters(registrations)->hosts) + 1, sizeof(struct srp_host *));
    size_t count = 0;
    for (const struct srp_host *host = NULL;
         copies && registrations && (host = registrar_next(registrations->registrar, host));) {
        if ((copies[count++] = copy_of(host)))
            continue;
        while (count > 0)
            srp_host_free(copies[--count]);
        free(copies);
        copies = NULL;
    }
    return copies;
}

const struct registrar_counters *registrations_counters(const struct registrations *registrations)
{
    static const struct registrar_counters none;
    return registrations ? registrar_counters(registrations->registrar) : &none;
}

uint64_t registrations_writes_failed(const struct registrations *registrations)
{
    return registrations ? counter_get(&registrations->writes_failed) : 0;
}
