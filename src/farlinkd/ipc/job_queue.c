#include "ipc/job_queue.h"

#include "base/quota.h"

#define SECOND 1000000
#define BURST  (SECOND / 10) /* of the rate, which may be saved up */

void job_queue_init(struct job_queue *queue)
{
    pthread_mutex_init(&queue->lock, NULL);
    CDS_INIT_LIST_HEAD(&queue->jobs);
    queue->places = JOB_QUEUE_PLACES_MAX;
}

void job_queue_set_rate(struct job_queue *queue, unsigned rate)
{
    pthread_mutex_lock(&queue->lock);
    queue->rate = rate;
    queue->places = rate > 0 ? MIN(rate / 2, JOB_QUEUE_PLACES_MAX) : JOB_QUEUE_PLACES_MAX;
    pthread_mutex_unlock(&queue->lock);
}

bool job_queue_put(struct job_queue *queue, struct job_link *job, const struct ip_addr *client)
{
    job->client = (uint16_t)(ip_client_hash(client) % JOB_QUEUE_CLIENTS);
    pthread_mutex_lock(&queue->lock);
    bool taken = !queue->closed && share_admits(queue->held[job->client],
                                                counter_get(&queue->waiting), queue->places);
    if (taken) {
        cds_list_add_tail(&job->in_queue, &queue->jobs);
        queue->held[job->client]++;
    }
    counter_inc(taken ? &queue->waiting : &queue->refused);
    pthread_mutex_unlock(&queue->lock);
    return taken;
}

struct job_link *job_queue_take(struct job_queue *queue, uint64_t now)
{
    struct job_link *job = NULL;
    pthread_mutex_lock(&queue->lock);
    if (!cds_list_empty(&queue->jobs) && (queue->closed || now >= queue->next_turn)) {
        job = CONTAINER_OF(queue->jobs.next, struct job_link, in_queue);
        cds_list_del(&job->in_queue);
        queue->held[job->client]--;
        counter_sub(&queue->waiting, 1);
    }
    pthread_mutex_unlock(&queue->lock);
    return job;
}

void job_queue_spend(struct job_queue *queue, uint64_t now)
{
    pthread_mutex_lock(&queue->lock);
    if (queue->rate > 0)
        queue->next_turn = MAX(queue->next_turn, now - MIN(now, BURST)) + SECOND / queue->rate;
    pthread_mutex_unlock(&queue->lock);
}

int job_queue_delay(const struct job_queue *queue, uint64_t now)
{
    return now < queue->next_turn ? (int)((queue->next_turn - now) / 1000 + 1) : -1;
}

void job_queue_close(struct job_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->closed = true;
    pthread_mutex_unlock(&queue->lock);
}
