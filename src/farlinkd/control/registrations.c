#include "control/registrations.h"

#include <stdlib.h>

#include "os/clock.h"
#include "os/thread.h"

#define MESSAGES_PER_TURN     32   /* from each queue */
#define NAMES_COPIED_PER_TURN 1024 /* of hosts and their services */

struct registrations {
    struct queue verified; /* of struct registration_job */
    struct queue written;  /* of struct registration_write */
    struct queue *outbox;  /* replication's; NULL if there are no other nodes */
    struct srp_worker *worker;
    struct registrar *registrar;
    const struct config *config;
    atomic_size_t adoptions; /* that the registrar has not finished */
    atomic_size_t backlog;   /* those adoptions, and writes that no update waits for */
};

/* A change from another node, on its way to the registrar. */
struct adoption {
    struct registration_job job;
    struct registrations *registrations;
};

/* An operator's removal has no signature, and a removal with no KEY must borrow the key first. */
void registrations_submit(struct registrations *registrations, struct registration_job *job)
{
    job->work.done = registration_job_finish;
    job->message.reply_to = &registrations->verified;
    if (job->work.update.host && job->work.update.host->key_len > 0)
        srp_worker_verify(registrations->worker, job);
    else
        queue_put(&registrations->verified, &job->message);
}

/*
 * A write with no job is not replicated. It records an adopted change, or something that concerns
 * only this node, such as a name that was lost on its links.
 */
static bool store(void *context, const struct dns_name *name, const struct srp_host *host,
                  struct srp_job *job)
{
    struct registrations *registrations = context;
    struct registration_write *write = registration_write_new(name, host, job);
    if (!write)
        return false;
    write->message.reply_to = &registrations->written;
    bool queued = job && registrations->outbox ? queue_put(registrations->outbox, &write->message)
                                               : srp_worker_write(registrations->worker, write);
    if (!queued)
        registration_write_free(write);
    else if (!job)
        registrations->backlog++;
    return queued;
}

void registrations_replicate_through(struct registrations *registrations, struct queue *outbox)
{
    registrations->outbox = outbox;
    registrar_set_replicated(registrations->registrar);
}

void registrations_replicated(struct registrations *registrations, struct registration_write *write,
                              enum srp_outcome outcome)
{
    write->outcome = outcome;
    if (outcome == SRP_accepted)
        srp_worker_write(registrations->worker, write);
    else
        message_return(&write->message);
}

static void free_adoption(struct srp_job *work, enum srp_outcome outcome)
{
    (void)outcome;
    struct adoption *adoption = CONTAINER_OF(work, struct adoption, job.work);
    adoption->registrations->adoptions--;
    adoption->registrations->backlog--;
    srp_update_free(&work->update);
    free(adoption);
}

bool registrations_adopt(struct registrations *registrations, const struct dns_name *name,
                         const struct srp_host *host, uint64_t serial)
{
    struct adoption *adoption =
        registrations->backlog < REGISTRATIONS_BACKLOG_MAX ? malloc(sizeof(*adoption)) : NULL;
    struct srp_host *copy = adoption && host ? srp_host_copy(host) : NULL;
    if (!adoption || (host && !copy)) {
        free(adoption);
        return false;
    }
    *adoption = (struct adoption){.job.work = {.update.host = copy,
                                               .host_to_remove = *name,
                                               .serial = serial,
                                               .done = free_adoption},
                                  .registrations = registrations};
    registrations->adoptions++;
    registrations->backlog++;
    queue_put(&registrations->verified, &adoption->job.message);
    return true;
}

bool registrations_are_adopting(const struct registrations *registrations)
{
    return registrations->adoptions > 0;
}

bool registrations_have_work(const struct registrations *registrations)
{
    return registrations &&
           (!queue_is_empty(&registrations->verified) || !queue_is_empty(&registrations->written));
}

/*
 * A removal with no KEY arrives here unverified. It borrows the key of the registered host and goes
 * to the SRP worker. If there is no such host, there is nothing to remove and it succeeds.
 */
static void take_job(struct registrations *registrations, struct registration_job *job, msec_t now)
{
    struct srp_host *host = job->work.update.host;
    if (host && job->work.done == free_adoption)
        host->origin = config_srp_origin(registrations->config, &host->source);
    if (!host || host->key_len > 0)
        registrar_submit(registrations->registrar, &job->work, now);
    else if (registrar_copy_key(registrations->registrar, host))
        srp_worker_verify(registrations->worker, job);
    else
        registration_job_finish(&job->work, SRP_accepted);
}

void registrations_work(struct registrations *registrations, msec_t now)
{
    struct registration_write *write = NULL;
    struct message *message = NULL;
    if (!registrations)
        return;
    for (int i = 0;
         i < MESSAGES_PER_TURN && (write = registration_write_take(&registrations->written)); i++) {
        if (write->job)
            registrar_stored(write->job, write->outcome, write->serial, now);
        else
            registrations->backlog--;
        registration_write_free(write);
    }
    for (int i = 0; i < MESSAGES_PER_TURN && (message = queue_take(&registrations->verified)); i++)
        take_job(registrations, CONTAINER_OF(message, struct registration_job, message), now);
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
    registrations->config = config;
    registrar_configure(registrations->registrar, config->srp.quotas, config->srp.tsr);
}

static void restore(void *context, struct srp_host *host)
{
    struct registrations *registrations = context;
    host->origin = config_srp_origin(registrations->config, &host->source);
    registrar_restore(registrations->registrar, host, clock_msec());
}

struct registrations *registrations_new(const struct config *config, struct srp_worker *worker,
                                        struct doorbell *control_bell, struct timers *timers,
                                        struct mdns_cache *cache, struct mdns_responder *responder)
{
    struct registrations *registrations = thread_private_alloc(sizeof(*registrations));
    if (registrations) {
        queue_init(&registrations->verified, control_bell);
        queue_init(&registrations->written, control_bell);
        registrations->worker = worker;
        registrations->registrar = registrar_new(timers, cache, responder, &config->srp.reach,
                                                 (struct registrar_io){store, registrations});
    }
    bool made = (registrations && registrations->registrar) || log_failure("out of memory");
    if (made)
        registrations_configure(registrations, config);
    if (!made || !srp_worker_load(worker, restore, registrations)) {
        registrations_free(registrations);
        return NULL;
    }
    log_info("taking registrations; %zu hosts were stored",
             (size_t)counter_get(&registrations_counters(registrations)->hosts));
    return registrations;
}

void registrations_free(struct registrations *registrations)
{
    if (registrations)
        registrar_free(registrations->registrar);
    free(registrations);
}

void registrations_copy_some(struct registrations *registrations,
                             struct registration_copies *copies)
{
    if (registrations && !copies->hosts)
        registrar_start_walk(registrations->registrar);
    if (!copies->hosts || copies->count + NAMES_COPIED_PER_TURN >= copies->capacity) {
        size_t capacity = 2 * (copies->count + NAMES_COPIED_PER_TURN);
        struct srp_host **grown = reallocarray(copies->hosts, capacity, sizeof(struct srp_host *));
        copies->has_failed = !grown;
        copies->hosts = grown ? grown : copies->hosts;
        copies->capacity = grown ? capacity : copies->capacity;
    }
    for (size_t names = 0;
         names < NAMES_COPIED_PER_TURN && !copies->has_ended && !copies->has_failed;) {
        const struct srp_host *host =
            registrations ? registrar_next(registrations->registrar) : NULL;
        struct srp_host *copy = copies->hosts[copies->count] = host ? srp_host_copy(host) : NULL;
        copies->has_ended = !host;
        copies->has_failed = host && !copy;
        copies->count += copy != NULL;
        names += host ? host->count : 0;
    }
}

const struct registrar_counters *registrations_counters(const struct registrations *registrations)
{
    static const struct registrar_counters none;
    return registrations ? registrar_counters(registrations->registrar) : &none;
}
