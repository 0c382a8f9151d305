#include "srp/worker.h"

#include <stdlib.h>

#include "os/clock.h"
#include "os/thread.h"

#define VERIFICATIONS_PER_TURN 64
#define BATCH_MAX              1024

struct srp_worker {
    struct doorbell bell;
    struct thread thread;
    struct queue unverified; /* of struct registration_job */
    struct queue unwritten;  /* of struct registration_write */
    struct database *database;
    counter_t writes_failed;
    struct queue_limits unverified_limits;
};

void srp_worker_verify(struct srp_worker *worker, struct registration_job *job)
{
    job->message.client = ip_client_hash(&job->work.update.host->source);
    if (!queue_put(&worker->unverified, &job->message))
        registration_job_finish(&job->work, SRP_overloaded);
}

bool srp_worker_write(struct srp_worker *worker, struct registration_write *write)
{
    return queue_put(&worker->unwritten, &write->message);
}

/* Returns whether there was any update to verify. */
static bool verify_updates(struct srp_worker *worker, uint64_t now_usec)
{
    int done = 0;
    for (struct message *message; done < VERIFICATIONS_PER_TURN &&
                                  (message = queue_take_paced(&worker->unverified, now_usec));
         done++) {
        struct registration_job *job = CONTAINER_OF(message, struct registration_job, message);
        enum srp_outcome outcome = srp_update_verify(&job->work.update, (uint32_t)time(NULL));
        queue_charge(&worker->unverified, now_usec);
        if (outcome == SRP_accepted)
            message_return(message);
        else
            registration_job_finish(&job->work, outcome);
    }
    return done > 0;
}

/* Commits the queued writes together, to wait for the disk once. Returns whether there were any. */
static bool write_batch(struct srp_worker *worker)
{
    CDS_LIST_HEAD(batch);
    size_t count = 0;
    struct registration_write *write = NULL;
    struct registration_write *next = NULL;
    for (; count < BATCH_MAX && (write = registration_write_take(&worker->unwritten)); count++)
        cds_list_add_tail(&write->row.in_batch, &batch);
    int64_t shift = clock_epoch_offset();
    if (count == 0 && !database_clock_has_stepped(worker->database, shift))
        return false;
    bool stored = database_commit(worker->database, &batch, shift);
    counter_add(&worker->writes_failed, stored ? 0 : count);
    cds_list_for_each_entry_safe(write, next, &batch, row.in_batch) {
        write->outcome = stored ? SRP_accepted : SRP_not_stored;
        message_return(&write->message);
    }
    return count > 0;
}

static int step(void *argument)
{
    struct srp_worker *worker = argument;
    uint64_t now_usec = clock_usec();
    bool verified = verify_updates(worker, now_usec);
    return write_batch(worker) || verified ? 0 : queue_delay(&worker->unverified, now_usec);
}

static void *run(void *argument)
{
    struct srp_worker *worker = argument;
    thread_run_background(&worker->thread, step);
    return NULL;
}

struct srp_worker *srp_worker_new(const struct config *config)
{
    struct srp_worker *worker = thread_private_alloc(sizeof(*worker));
    if (!config->state)
        log_warning("registrations last only for this run; set server.state");
    if (!(worker || log_failure("out of memory")) || !doorbell_open(&worker->bell) ||
        !(worker->database = database_open(config->state, clock_epoch_offset()))) {
        srp_worker_free(worker);
        return NULL;
    }
    queue_init_limited(&worker->unverified, &worker->bell, &worker->unverified_limits);
    queue_init(&worker->unwritten, &worker->bell);
    srp_worker_reload(worker, config);
    return worker;
}

bool srp_worker_load(struct srp_worker *worker, void (*take)(void *context, struct srp_host *host),
                     void *context)
{
    return database_load(worker->database, take, context);
}

bool srp_worker_start(struct srp_worker *worker)
{
    return !worker ||
           thread_start(&worker->thread, "srp", THREAD_ANY_CORE, &worker->bell, run, worker);
}

void srp_worker_reload(struct srp_worker *worker, const struct config *config)
{
    if (worker)
        queue_set_rate(&worker->unverified, config->srp.verify_rate);
}

void srp_worker_stop(struct srp_worker *worker)
{
    if (!worker)
        return;
    thread_stop(&worker->thread);
    queue_close(&worker->unverified);
    for (struct message *message; (message = queue_take(&worker->unverified));)
        registration_job_finish(&CONTAINER_OF(message, struct registration_job, message)->work,
                                SRP_overloaded);
    queue_close(&worker->unwritten);
    while (write_batch(worker))
        continue;
}

void srp_worker_free(struct srp_worker *worker)
{
    if (!worker)
        return;
    database_close(worker->database);
    doorbell_close(&worker->bell);
    free(worker);
}

void srp_worker_follow_clock(struct srp_worker *worker)
{
    if (worker)
        doorbell_ring(&worker->bell);
}

uint64_t srp_worker_writes_failed(const struct srp_worker *worker)
{
    return worker ? counter_get(&worker->writes_failed) : 0;
}
