/*
 * The SRP registrar in the daemon. Its clerk thread checks signatures and writes the database, so
 * that control does neither. An update goes from stream to the clerk, to control, to the clerk and
 * control again, and back.
 *
 * The main thread makes, starts, stops and frees it. With SRP off there is none, and the functions
 * that do not take a job accept NULL.
 */
#pragma once

#include "config/config.h"
#include "os/job_queue.h"
#include "os/mailbox.h"

/* Lives in the sender's record of the request. */
struct registration_job {
    struct srp_job work;
    struct cds_list_head *letter; /* goes to `reply_to`, with `outcome` set */
    struct mailbox *reply_to;
    enum srp_outcome outcome;
    struct job_link link;
};

struct registrations;

/* Loads the database. For an online RCU reader, before control runs. Logs a failure. */
struct registrations *registrations_new(const struct config *config, struct doorbell *control_bell,
                                        struct timers *timers, struct mdns_cache *cache,
                                        struct mdns_responder *responder);
bool registrations_start(struct registrations *registrations);

/* The clerk finishes its writes, and sends the other jobs back. */
void registrations_stop(struct registrations *registrations);
void registrations_free(struct registrations *registrations);

/* For any thread but a worker. The letter always comes back. A removal has no signature to check.
 */
void registrations_post(struct registrations *registrations, struct registration_job *job);

/* These are for control. */
void registrations_configure(struct registrations *registrations, const struct config *config);
bool registrations_have_work(struct registrations *registrations);
void registrations_work(struct registrations *registrations, msec_t now);
void registrations_close(struct registrations *registrations, msec_t now);

/* Copies of all hosts, ending with NULL. The caller frees them and the array. NULL without memory.
 */
struct srp_host **registrations_copy(const struct registrations *registrations);

/* For any thread. */
const struct registrar_counters *registrations_counters(const struct registrations *registrations);
uint64_t registrations_writes_failed(const struct registrations *registrations);
