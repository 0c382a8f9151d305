#include "base/fair_queue.h"

#include <stdlib.h>

/* A thread that was descheduled during a job must not keep its client waiting for long. */
#define CHARGE_MAX (UINT64_C(100) * FAIR_QUEUE_QUANTUM)

struct client {
    struct table_entry entry;
    struct cds_list_head in_turns;
    struct cds_list_head jobs;
    size_t length;
    int64_t credit; /* microseconds */
};

static struct client *find_client(const struct fair_queue *queue, uint64_t hash)
{
    struct table_entry *entry = table_next_match(&queue->clients, hash, NULL);
    return entry ? CONTAINER_OF(entry, struct client, entry) : NULL;
}

static struct client *next_client(const struct fair_queue *queue)
{
    return CONTAINER_OF(queue->turns.next, struct client, in_turns);
}

void fair_queue_init(struct fair_queue *queue)
{
    queue->clients = (struct table){0};
    CDS_INIT_LIST_HEAD(&queue->turns);
}

void fair_queue_free(struct fair_queue *queue)
{
    TABLE_FOR_EACH(struct client, client, entry, &queue->clients) {
        table_remove(&queue->clients, &client->entry);
        free(client);
    }
    table_free(&queue->clients);
    CDS_INIT_LIST_HEAD(&queue->turns);
}

bool fair_queue_put(struct fair_queue *queue, uint64_t client, struct cds_list_head *job)
{
    struct client *owner = find_client(queue, client);
    if (!owner) {
        owner = malloc(sizeof(*owner));
        if (!owner)
            return false;
        *owner = (struct client){.credit = FAIR_QUEUE_QUANTUM};
        CDS_INIT_LIST_HEAD(&owner->jobs);
        cds_list_add_tail(&owner->in_turns, &queue->turns);
        table_add(&queue->clients, &owner->entry, client);
    }
    cds_list_add_tail(job, &owner->jobs);
    owner->length++;
    return true;
}

size_t fair_queue_length(const struct fair_queue *queue, uint64_t client)
{
    const struct client *owner = find_client(queue, client);
    return owner ? owner->length : 0;
}

struct cds_list_head *fair_queue_peek(struct fair_queue *queue)
{
    if (cds_list_empty(&queue->turns))
        return NULL;
    while (next_client(queue)->credit <= 0) {
        struct client *client = next_client(queue);
        client->credit += FAIR_QUEUE_QUANTUM;
        cds_list_del(&client->in_turns);
        cds_list_add_tail(&client->in_turns, &queue->turns);
    }
    return next_client(queue)->jobs.next;
}

void fair_queue_remove(struct fair_queue *queue)
{
    struct client *client = next_client(queue);
    cds_list_del(client->jobs.next);
    client->length--;
}

void fair_queue_charge(struct fair_queue *queue, uint64_t usec)
{
    struct client *client = next_client(queue);
    client->credit -= (int64_t)MIN(usec + 1, CHARGE_MAX);
    if (client->length > 0)
        return;
    cds_list_del(&client->in_turns);
    table_remove(&queue->clients, &client->entry);
    free(client);
}
