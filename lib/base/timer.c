#include "base/timer.h"

/* Joins two detached heaps. */
static struct timer *meld(struct timer *a, struct timer *b)
{
    if (!a || !b)
        return a ? a : b;
    struct timer *parent = b->deadline < a->deadline ? b : a;
    struct timer *child = parent == a ? b : a;
    child->prev = parent;
    child->next = parent->child;
    if (child->next)
        child->next->prev = child;
    parent->child = child;
    return parent;
}

static struct timer *pop_sibling(struct timer **list)
{
    struct timer *first = *list;
    if (first) {
        *list = first->next;
        first->next = first->prev = NULL;
    }
    return first;
}

/*
 * Joins a list of sibling heaps into one. Joining them in pairs first keeps the amortized cost of a
 * removal logarithmic.
 */
static struct timer *meld_siblings(struct timer *list)
{
    struct timer *pairs = NULL;
    while (list) {
        struct timer *first = pop_sibling(&list);
        struct timer *pair = meld(first, pop_sibling(&list));
        pair->next = pairs;
        pairs = pair;
    }
    struct timer *heap = NULL;
    while (pairs)
        heap = meld(heap, pop_sibling(&pairs));
    return heap;
}

void timer_init(struct timer *timer, timer_fn *fire)
{
    *timer = (struct timer){.fire = fire, .deadline = MSEC_NEVER};
}

void timer_cancel(struct timers *timers, struct timer *timer)
{
    if (!timer_armed(timer))
        return;
    if (timer == timers->root) {
        timers->root = NULL;
    } else {
        if (timer->prev->child == timer)
            timer->prev->child = timer->next;
        else
            timer->prev->next = timer->next;
        if (timer->next)
            timer->next->prev = timer->prev;
    }
    timers->root = meld(timers->root, meld_siblings(timer->child));
    timer_init(timer, timer->fire);
}

void timer_arm(struct timers *timers, struct timer *timer, msec_t deadline)
{
    timer_cancel(timers, timer);
    timer->deadline = deadline;
    if (deadline != MSEC_NEVER)
        timers->root = meld(timers->root, timer);
}

void timer_arm_by(struct timers *timers, struct timer *timer, msec_t deadline)
{
    if (deadline < timer->deadline)
        timer_arm(timers, timer, deadline);
}

msec_t timers_next(const struct timers *timers)
{
    return timers->root ? timers->root->deadline : MSEC_NEVER;
}

void timers_run(struct timers *timers, msec_t now, size_t limit)
{
    for (; limit > 0 && timers->root && timers->root->deadline <= now; limit--) {
        struct timer *due = timers->root;
        timer_cancel(timers, due);
        due->fire(due, now);
    }
}
