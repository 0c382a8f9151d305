/* Named threads, and the cores that they run on. Failures are logged. */
#pragma once

#include <pthread.h>
#include <urcu/list.h>

#include "base/counter.h"
#include "ipc/doorbell.h"

#define THREAD_ANY_CORE (-1)

#define THREAD_NAME_SIZE    16
#define THREAD_STALL_CHECKS 5 /* calls of threads_check() */

/* Zeroed memory is a thread that has not been started. Only the main thread starts and stops. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): `turns` has a line to itself. */
struct thread {
    pthread_t id;
    bool running;
    atomic_bool stopping;
    char name[THREAD_NAME_SIZE];
    void *(*run)(void *);
    void *argument;
    struct doorbell *bell;
    struct cds_list_head in_all;
    uint64_t turns_seen;
    unsigned checks_missed;
    _Alignas(CACHE_LINE) counter_t turns; /* it counts one at least whenever its bell rings */
};

/* By the time that this returns, the thread has no capabilities. */
bool thread_start(struct thread *thread, const char *name, int core, struct doorbell *bell,
                  void *(*run)(void *), void *argument);

static inline bool thread_should_stop(const struct thread *thread)
{
    return atomic_load_explicit(&thread->stopping, memory_order_acquire);
}

/*
 * The body of a thread that does background work at a lower priority, until it is stopped. `step`
 * returns 0 if it did something, and otherwise how long to sleep unless the bell rings, as for
 * poll().
 */
void thread_run_background(struct thread *thread, int (*step)(void *argument));

/* Asks the thread to end, wakes it, and waits for it. */
void thread_stop(struct thread *thread);

/* Wakes the threads that have had no turn since the last call, and notes those that stay so. */
void threads_check(void);

/* The name of the stalled thread that has `index` others before it, or NULL. */
const char *threads_stalled(size_t index);

/* The highest core that the calling thread may use. */
unsigned thread_last_core(void);

/*
 * Checks that each of `cores` can be used. Then keeps the calling thread, and those that it starts
 * with THREAD_ANY_CORE, off them, unless that would leave none.
 */
bool thread_reserve_cores(const unsigned *cores, size_t count);

/* Zeroed memory that shares no cache line with any other. Release it with free(). */
void *thread_private_alloc(size_t size);
