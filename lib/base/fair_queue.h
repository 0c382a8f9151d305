/*
 * A queue of jobs that shares one thread's time equally among clients, by deficit round robin.
 *
 * A client's own jobs run in order. Clients take turns, and each turn is worth FAIR_QUEUE_QUANTUM
 * of time. A client whose job took 1 ms therefore sits out three turns, in which another client
 * can run a hundred jobs of 10 microseconds.
 *
 * The queue is intrusive, and allocates only a few bytes for each client that has jobs waiting. It
 * belongs to one thread.
 */
#pragma once

#include <urcu/list.h>

#include "base/table.h"

#define FAIR_QUEUE_QUANTUM 250 /* microseconds */

struct fair_queue {
    struct table clients;
    struct cds_list_head turns; /* the clients, the next one first */
};

void fair_queue_init(struct fair_queue *queue);

/* Forgets the jobs that are left, which are the caller's to free. */
void fair_queue_free(struct fair_queue *queue);

/* Appends a job. `client` is a hash. Returns false if there is no memory. */
bool fair_queue_put(struct fair_queue *queue, uint64_t client, struct cds_list_head *job);

/* How many jobs the client has in the queue. */
size_t fair_queue_length(const struct fair_queue *queue, uint64_t client);

/* Returns the job whose turn it is, without removing it, or NULL if there is none. */
struct cds_list_head *fair_queue_peek(struct fair_queue *queue);

/* Removes that job. Its list node is then the caller's again. */
void fair_queue_remove(struct fair_queue *queue);

/* Charges the time that the removed job took to its client. Put no job between the two calls. */
void fair_queue_charge(struct fair_queue *queue, uint64_t usec);
