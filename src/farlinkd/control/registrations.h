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
#include "ipc/job_queue.h"
#include "ipc/mailbox.h"
#include "store/database.h"

/* Lives in the sender's record of the request. */
struct registration_job {
    struct srp_job work;
    struct cds_list_head *letter; /* goes to `reply_to`, with `outcome` set */
    struct mailbox *reply_to;
    enum srp_outcome outcome;
    struct job_link link;
};

/* A host on its way to the other nodes and the disk. */
struct registration_write {
    struct database_write row;
    struct srp_job *job; /* may be NULL */
    msec_t posted_at;
    enum srp_outcome outcome;
    uint64_t serial;
};

/* As in `struct registrar_io`. NULL without memory. */
struct registration_write *registration_write_new(const struct dns_name *name,
                                                  const struct srp_host *host, struct srp_job *job);
void registration_write_free(struct registration_write *write);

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

/*
 * These are for the main thread, in a network. Once the first has been called, which is before
 * control runs, each update is stored only when it has been taken and given back as accepted.
 */
void registrations_share(struct registrations *registrations, struct doorbell *bell);
struct registration_write *registrations_take_unshared(struct registrations *registrations);
void registrations_shared(struct registrations *registrations, struct registration_write *write,
                          enum srp_outcome outcome);
void registrations_end_replication(struct registrations *registrations);

/* A copy of `host`, which is NULL for a removal, is put in force as it is. */
void registrations_adopt(struct registrations *registrations, const struct config *config,
                         const struct dns_name *name, const struct srp_host *host, uint64_t serial);

/* These are for control. */
void registrations_configure(struct registrations *registrations, const struct config *config);
bool registrations_have_work(struct registrations *registrations);
void registrations_work(struct registrations *registrations, msec_t now);
void registrations_close(struct registrations *registrations, msec_t now);

/* Copies of all hosts, ending with NULL. The caller frees them and the array. NULL without memory.
 */
struct srp_host **registrations_copy(const struct registrations *registrations);

/* For any thread. */
void registrations_follow_clock(struct registrations *registrations); /* when it has been set */
const struct registrar_counters *registrations_counters(const struct registrations *registrations);
uint64_t registrations_writes_failed(const struct registrations *registrations);
