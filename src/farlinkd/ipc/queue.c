#include "ipc/queue.h"

#define SECOND_USEC 1000000
#define BURST_USEC  (SECOND_USEC / 10)

void queue_init(struct queue *queue, struct doorbell *bell)
{
    *queue = (struct queue){.lock = PTHREAD_MUTEX_INITIALIZER, .bell = bell};
    CDS_INIT_LIST_HEAD(&queue->messages);
}

void queue_init_limited(struct queue *queue, struct doorbell *bell, struct queue_limits *limits)
{
    queue_init(queue, bell);
    queue->limits = limits;
    queue_set_rate(queue, 0);
}

void queue_set_rate(struct queue *queue, unsigned rate)
{
    pthread_mutex_lock(&queue->lock);
    queue->limits->rate = rate;
    queue->limits->capacity = rate > 0 ? MIN(rate / 2, QUEUE_CAPACITY_MAX) : QUEUE_CAPACITY_MAX;
    pthread_mutex_unlock(&queue->lock);
}

bool queue_put(struct queue *queue, struct message *message)
{
    struct queue_limits *limits = queue->limits;
    pthread_mutex_lock(&queue->lock);
    bool admitted = !queue->is_closed &&
                    (!limits || quota_admits(&limits->quota, message->client, limits->capacity));
    if (admitted && limits)
        quota_take(&limits->quota, message->client, 1);
    if (admitted)
        cds_list_add_tail(&message->in_list, &queue->messages);
    counter_inc(admitted ? &queue->length : &queue->refused);
    pthread_mutex_unlock(&queue->lock);
    if (admitted)
        doorbell_ring(queue->bell);
    return admitted;
}

struct message *queue_take(struct queue *queue)
{
    if (queue_is_empty(queue))
        return NULL;
    pthread_mutex_lock(&queue->lock);
    struct message *message = CONTAINER_OF(queue->messages.next, struct message, in_list);
    cds_list_del(&message->in_list);
    counter_sub(&queue->length, 1);
    if (queue->limits)
        quota_release(&queue->limits->quota, message->client, 1);
    pthread_mutex_unlock(&queue->lock);
    return message;
}

struct message *queue_take_paced(struct queue *queue, uint64_t now_usec)
{
    return now_usec >= queue->limits->next_take_usec ? queue_take(queue) : NULL;
}

void queue_charge(struct queue *queue, uint64_t now_usec)
{
    struct queue_limits *limits = queue->limits;
    uint64_t earliest = now_usec - MIN(now_usec, BURST_USEC);
    pthread_mutex_lock(&queue->lock);
    if (limits->rate > 0)
        limits->next_take_usec = MAX(limits->next_take_usec, earliest) + SECOND_USEC / limits->rate;
    pthread_mutex_unlock(&queue->lock);
}

int queue_delay(const struct queue *queue, uint64_t now_usec)
{
    uint64_t next = queue->limits->next_take_usec;
    return now_usec < next ? (int)((next - now_usec) / 1000 + 1) : -1;
}

void queue_close(struct queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->is_closed = true;
    pthread_mutex_unlock(&queue->lock);
}
