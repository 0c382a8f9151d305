/*
 * The SRP worker thread. It verifies the signatures of SRP Updates and writes the database of
 * registrations, because both are too slow for the control thread. srp/job.h describes an update's
 * path through the threads.
 *
 * The main thread makes, starts, reloads, stops and frees the SRP worker. With SRP off there is no
 * SRP worker, and the functions that take no message or callback accept NULL.
 */
#pragma once

#include "config/config.h"
#include "srp/job.h"

struct srp_worker;

/* Creates the thread's state, and opens the database. Returns NULL after logging a failure. */
struct srp_worker *srp_worker_new(const struct config *config);

/*
 * Gives each stored host to `take`, which then owns it. Call before srp_worker_start(). Logs a
 * failure.
 */
bool srp_worker_load(struct srp_worker *worker, void (*take)(void *context, struct srp_host *host),
                     void *context);

bool srp_worker_start(struct srp_worker *worker);
void srp_worker_reload(struct srp_worker *worker, const struct config *config);

/* Ends the thread. Queued writes are still made, and unverified jobs fail with SRP_overloaded. */
void srp_worker_stop(struct srp_worker *worker);
void srp_worker_free(struct srp_worker *worker);

/* Any thread but a dataplane worker may call the functions below. */

/*
 * Queues the update to have its signature verified. A job that passes goes to
 * `job->message.reply_to`. A job that fails, or whose source has used up its quota, ends with
 * registration_job_finish().
 */
void srp_worker_verify(struct srp_worker *worker, struct registration_job *job);

/*
 * Queues the write for the database. The write is then returned to `write->message.reply_to` with
 * its outcome. Writes keep their order. Returns false if the SRP worker has stopped.
 */
bool srp_worker_write(struct srp_worker *worker, struct registration_write *write);

/* Call when the system clock has been set, so that the stored times are adjusted to match. */
void srp_worker_follow_clock(struct srp_worker *worker);

uint64_t srp_worker_writes_failed(const struct srp_worker *worker);
