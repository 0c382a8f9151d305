/*
 * Connects the SRP registrar to the daemon's threads. The registrar runs on the control thread, and
 * this module carries its messages to and from the SRP worker, the senders of updates, and
 * replication. srp/job.h describes an update's path through the threads.
 *
 * Each group of functions says which thread may call it. With SRP off there are no registrations,
 * and the functions in the first two groups accept NULL.
 */
#pragma once

#include "srp/worker.h"

/* The most changes from other nodes that may wait for the registrar or for the disk. */
#define REGISTRATIONS_BACKLOG_MAX 4096

struct registrations;

/* For the control thread, or for the main thread while the control thread is not running. */

/* Loads the stored hosts. The caller must be an online RCU reader. Logs a failure. */
struct registrations *registrations_new(const struct config *config, struct srp_worker *worker,
                                        struct doorbell *control_bell, struct timers *timers,
                                        struct mdns_cache *cache, struct mdns_responder *responder);
void registrations_free(struct registrations *registrations);

/* `config` must last until the next call. */
void registrations_configure(struct registrations *registrations, const struct config *config);

bool registrations_have_work(const struct registrations *registrations);

/* Gives the registrar a bounded number of finished writes and verified updates. */
void registrations_work(struct registrations *registrations, msec_t now);

/* Finishes or fails every update. The SRP worker must have stopped. */
void registrations_close(struct registrations *registrations, msec_t now);

/* Copies of the registered hosts, which are made a few at a time. Zeroed memory is the start. */
struct registration_copies {
    struct srp_host **hosts; /* ends with NULL once the copy has ended */
    size_t count;
    size_t capacity;
    bool has_ended;
    bool has_failed; /* memory ran out */
};

/*
 * Copies the next few hosts; see registrar_start_walk(). Only one copy may be under way. The caller
 * frees the hosts and the array, also after a failure.
 */
void registrations_copy_some(struct registrations *registrations,
                             struct registration_copies *copies);

/* For any thread. */

const struct registrar_counters *registrations_counters(const struct registrations *registrations);

/* For any thread but a dataplane worker. */

/* Starts an update or a removal. `job->reply` is always returned, with `job->outcome` set. */
void registrations_submit(struct registrations *registrations, struct registration_job *job);

/* For replication, on the main thread. */

/*
 * Call before the control thread runs. The write of each update then goes to the queue `outbox`,
 * and the update waits for registrations_replicated(). Once `outbox` is closed, updates fail.
 */
void registrations_replicate_through(struct registrations *registrations, struct queue *outbox);

/* Gives back a write from the outbox. Only a write whose outcome is SRP_accepted is stored. */
void registrations_replicated(struct registrations *registrations, struct registration_write *write,
                              enum srp_outcome outcome);

/*
 * Applies a change that another node has made: activates a copy of `host` with no checks or, if
 * `host` is NULL, removes the host `name`. The change is ignored if this node's host has a later
 * serial. Returns false, and does nothing, if the backlog is full or there is no memory.
 */
bool registrations_adopt(struct registrations *registrations, const struct dns_name *name,
                         const struct srp_host *host, uint64_t serial);

/* Whether the registrar has yet to apply a change that registrations_adopt() has accepted. */
bool registrations_are_adopting(const struct registrations *registrations);
