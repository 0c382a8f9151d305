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
    struct thread worker;
    struct job_queue unchecked;
    struct mailbox unwritten;
    struct database *database;
    counter_t writes_failed;
    struct mailbox unshared; /* with no bell unless there are other nodes */

    /* For control. */
    struct mailbox checked;
    struct mailbox written;
    struct registrar *registrar;
    const struct config *config; /* only while loading */
};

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
    int64_t shift = clock_calendar_shift();
    if (count == 0 && !database_is_astray(registrations->database, shift))
        return false;
    bool stored = database_commit(registrations->database, &batch, shift);
    counter_add(&registrations->writes_failed, stored ? 0 : count);
    for (struct cds_list_head *at = batch.next, *next = at->next; at != &batch;
         at = next, next = at->next) {
        CONTAINER_OF(at, struct registration_write, row.in_batch)->outcome =
            stored ? SRP_accepted : SRP_not_stored;
        mailbox_post(&registrations->written, at);
    }
    return count > 0;
}

void registrations_follow_clock(struct registrations *registrations)
{
    if (registrations)
        doorbell_ring(&registrations->bell);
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
    thread_run_background(&registrations->worker, step);
    return NULL;
}

struct registration_write *registration_write_new(const struct dns_name *name,
                                                  const struct srp_host *host, struct srp_job *job)
{
    int64_t shift = clock_calendar_shift();
    struct registration_write *write = malloc(sizeof(*write));
    if (!write)
        return NULL;
    *write = (struct registration_write){
        .row = {.name = *name,
                .updated = host ? host->names[0]->received_at + shift : 0,
                .shift = shift},
        .job = job,
        .posted_at = clock_msec()};
    write->row.bytes = host ? srp_host_encode(host, shift, &write->row.len) : NULL;
    if (write->row.bytes || !host)
        return write;
    free(write);
    return NULL;
}

void registration_write_free(struct registration_write *write)
{
    if (write)
        free(write->row.bytes);
    free(write);
}

/* A name that is lost on this node's links, and what other nodes have taken, concern only us. */
static bool store(void *context, const struct dns_name *name, const struct srp_host *host,
                  struct srp_job *job)
{
    struct registrations *registrations = context;
    struct registration_write *write = registration_write_new(name, host, job);
    bool posted =
        write && mailbox_offer(job && registrations->unshared.bell ? &registrations->unshared
                                                                   : &registrations->unwritten,
                               &write->row.in_batch);
    if (!posted)
        registration_write_free(write);
    return posted;
}

void registrations_share(struct registrations *registrations, struct doorbell *bell)
{
    mailbox_init(&registrations->unshared, bell);
    registrar_share(registrations->registrar);
}

struct registration_write *registrations_take_unshared(struct registrations *registrations)
{
    struct cds_list_head *letter = mailbox_take(&registrations->unshared);
    return letter ? CONTAINER_OF(letter, struct registration_write, row.in_batch) : NULL;
}

void registrations_shared(struct registrations *registrations, struct registration_write *write,
                          enum srp_outcome outcome)
{
    write->outcome = outcome;
    mailbox_post(outcome == SRP_accepted ? &registrations->unwritten : &registrations->written,
                 &write->row.in_batch);
}

void registrations_end_replication(struct registrations *registrations)
{
    mailbox_close(&registrations->unshared);
}

static void forget(struct srp_job *work, enum srp_outcome outcome)
{
    (void)outcome;
    srp_update_free(&work->update);
    free(CONTAINER_OF(work, struct registration_job, work));
}

/* Without memory, the host waits for its next update. */
void registrations_adopt(struct registrations *registrations, const struct config *config,
                         const struct dns_name *name, const struct srp_host *host, uint64_t serial)
{
    struct registration_job *job = calloc(1, sizeof(*job));
    struct srp_host *copy = job && host ? srp_host_copy(host) : NULL;
    if (!job || (host && !copy)) {
        free(job);
        return;
    }
    if (copy)
        copy->origin = config_srp_origin(config, &copy->source);
    job->work =
        (struct srp_job){.update.host = copy, .doomed = *name, .serial = serial, .done = forget};
    mailbox_post(&registrations->checked, &job->link.in_queue);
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
        struct registration_write *write =
            CONTAINER_OF(letter, struct registration_write, row.in_batch);
        if (write->job)
            registrar_stored(write->job, write->outcome, write->serial, now);
        registration_write_free(write);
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
        !database_load(registrations->database, clock_calendar_shift(), restore, registrations))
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
    return !registrations || thread_start(&registrations->worker, "srp", THREAD_ANY_CORE,
                                          &registrations->bell, run, registrations);
}

void registrations_stop(struct registrations *registrations)
{
    if (!registrations)
        return;
    thread_stop(&registrations->worker);
    job_queue_close(&registrations->unchecked);
    for (struct job_link *link; (link = job_queue_take(&registrations->unchecked, 0));)
        send_back(&CONTAINER_OF(link, struct registration_job, link)->work, SRP_overloaded);
    mailbox_close(&registrations->unwritten);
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

struct srp_host **registrations_copy(const struct registrations *registrations)
{
    struct srp_host **copies = calloc(
        counter_get(&registrations_counters(registrations)->hosts) + 1, sizeof(struct srp_host *));
    size_t count = 0;
    for (const struct srp_host *host = NULL;
         copies && registrations && (host = registrar_next(registrations->registrar, host));) {
        if ((copies[count++] = srp_host_copy(host)))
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
