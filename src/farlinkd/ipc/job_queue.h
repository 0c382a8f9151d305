/*
 * Jobs on their way to one thread, in places that clients share by the rule in base/quota.h. It may
 * have a rate. It takes a lock, so it is not for workers.
 */
#pragma once

#include <pthread.h>
#include <urcu/list.h>

#include "base/counter.h"
#include "net/addr.h"

#define JOB_QUEUE_PLACES_MAX 8192
#define JOB_QUEUE_CLIENTS    4096 /* those that collide share an allowance */

struct job_link {
    struct cds_list_head in_queue;
    uint16_t client;
};

struct job_queue {
    pthread_mutex_t lock;
    struct cds_list_head jobs;
    size_t places;
    unsigned rate;
    bool closed;
    uint16_t held[JOB_QUEUE_CLIENTS];
    counter_t waiting;
    counter_t refused;
    uint64_t next_turn; /* microseconds; the taker's own */
};

/* On zeroed memory. */
void job_queue_init(struct job_queue *queue);

/* Jobs a second, or 0 for no limit. There are then only the places that half a second empties. */
void job_queue_set_rate(struct job_queue *queue, unsigned rate);

bool job_queue_put(struct job_queue *queue, struct job_link *job, const struct ip_addr *client);

/* NULL if there is none, or if it is too early at `now`, in microseconds. */
struct job_link *job_queue_take(struct job_queue *queue, uint64_t now);

/* Counts a job against the rate. */
void job_queue_spend(struct job_queue *queue, uint64_t now);

/* Milliseconds until the rate allows another job, as poll() takes them: -1 if it does now. */
int job_queue_delay(const struct job_queue *queue, uint64_t now);

/* No more can be put, and the rest can be taken at once. */
void job_queue_close(struct job_queue *queue);
