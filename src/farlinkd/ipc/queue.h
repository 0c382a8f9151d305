/*
 * The message queue: a first-in, first-out list of messages on their way to one thread.
 *
 * A message is embedded in the object that it carries, so queueing allocates nothing. The sender
 * must leave the object alone until the message has been returned.
 *
 * A plain queue has no limit of its own: its senders bound it by counting the objects that they
 * have made. A limited queue has a capacity, which clients share by the rule in base/quota.h, and
 * may have a rate.
 *
 * Any thread but a worker may put messages; a worker may not, because the queue takes a lock. Only
 * the receiving thread takes them.
 */
#pragma once

#include <pthread.h>
#include <urcu/list.h>

#include "base/counter.h"
#include "base/quota.h"
#include "ipc/doorbell.h"

#define QUEUE_CAPACITY_MAX 8192 /* of a limited queue */

struct message {
    struct cds_list_head in_list; /* while in no queue, its holder may use this list node */
    struct queue *reply_to;       /* where message_return() puts the message */
    uint64_t client;              /* whose quota the message counts against, if there is one */
};

/* The part that only a limited queue has. The fields are private. */
struct queue_limits {
    size_t capacity;
    unsigned rate;
    uint64_t next_take_usec; /* only the receiving thread uses this */
    struct quota quota;
};

/* Any thread may read the two counters. The other fields are private. */
struct queue {
    pthread_mutex_t lock;
    struct cds_list_head messages;
    struct doorbell *bell;
    struct queue_limits *limits; /* NULL in a plain queue */
    bool is_closed;
    counter_t length;
    counter_t refused; /* calls of queue_put() that failed */
};

/* Makes a plain queue. `bell` wakes the receiving thread. */
void queue_init(struct queue *queue, struct doorbell *bell);

/* Makes a limited queue with no rate. `limits` must be zeroed, and must last as long as `queue`. */
void queue_init_limited(struct queue *queue, struct doorbell *bell, struct queue_limits *limits);

/*
 * Sets a limited queue's rate, in messages a second; 0 removes the rate. The capacity becomes what
 * the rate empties in half a second, up to QUEUE_CAPACITY_MAX: at 1,000 a second, 500.
 */
void queue_set_rate(struct queue *queue, unsigned rate);

/*
 * Appends the message and wakes the receiver. Returns false if the queue is closed, or if it is
 * limited and `message->client` has used up its quota.
 */
bool queue_put(struct queue *queue, struct message *message);

/* Gives a message back to its sender. A `reply_to` queue is plain, and is never closed. */
static inline void message_return(struct message *message)
{
    queue_put(message->reply_to, message);
}

/* Removes and returns the oldest message, whatever the rate. NULL if the queue is empty. */
struct message *queue_take(struct queue *queue);

/* As queue_take() for a limited queue, but also returns NULL while the rate allows no message. */
struct message *queue_take_paced(struct queue *queue, uint64_t now_usec);

/*
 * Counts one message against the rate. This is separate from taking, so that the receiver need not
 * charge for messages that turn out to be cheap. An idle queue saves up a tenth of a second of its
 * rate.
 */
void queue_charge(struct queue *queue, uint64_t now_usec);

/* A timeout for poll(): the milliseconds until the rate allows a message, or -1 if it does now. */
int queue_delay(const struct queue *queue, uint64_t now_usec);

/* Makes every later queue_put() fail. The messages that are queued can still be taken. */
void queue_close(struct queue *queue);

/*
 * Takes no lock, and so may overlook a message that is just being put. If the receiver has called
 * doorbell_arm() first, such a message rings the bell.
 */
static inline bool queue_is_empty(const struct queue *queue)
{
    return counter_get(&queue->length) == 0;
}
