/*
 * A list of objects on their way to one thread. It takes a lock, so it is not for workers. It is
 * bounded by its users, who count the objects that they have made.
 */
#pragma once

#include <pthread.h>
#include <urcu/list.h>

#include "ipc/doorbell.h"

struct mailbox {
    pthread_mutex_t lock;
    struct cds_list_head letters;
    struct doorbell *bell; /* the recipient's */
    bool is_closed;
};

static inline void mailbox_init(struct mailbox *box, struct doorbell *bell)
{
    pthread_mutex_init(&box->lock, NULL);
    CDS_INIT_LIST_HEAD(&box->letters);
    box->bell = bell;
    box->is_closed = false;
}

static inline void mailbox_post(struct mailbox *box, struct cds_list_head *letter)
{
    pthread_mutex_lock(&box->lock);
    cds_list_add_tail(letter, &box->letters);
    pthread_mutex_unlock(&box->lock);
    doorbell_ring(box->bell);
}

/* The same, unless the box has been closed. */
static inline bool mailbox_offer(struct mailbox *box, struct cds_list_head *letter)
{
    pthread_mutex_lock(&box->lock);
    bool is_open = !box->is_closed;
    if (is_open)
        cds_list_add_tail(letter, &box->letters);
    pthread_mutex_unlock(&box->lock);
    doorbell_ring(box->bell);
    return is_open;
}

static inline void mailbox_close(struct mailbox *box)
{
    pthread_mutex_lock(&box->lock);
    box->is_closed = true;
    pthread_mutex_unlock(&box->lock);
}

/* The oldest letter, or NULL. */
static inline struct cds_list_head *mailbox_take(struct mailbox *box)
{
    pthread_mutex_lock(&box->lock);
    struct cds_list_head *letter = cds_list_empty(&box->letters) ? NULL : box->letters.next;
    if (letter)
        cds_list_del(letter);
    pthread_mutex_unlock(&box->lock);
    return letter;
}

static inline bool mailbox_empty(struct mailbox *box)
{
    pthread_mutex_lock(&box->lock);
    bool empty = cds_list_empty(&box->letters);
    pthread_mutex_unlock(&box->lock);
    return empty;
}
