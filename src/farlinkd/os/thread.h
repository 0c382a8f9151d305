/*
 * Starts and stops the daemon's threads, assigns them to cores, and detects a thread that has
 * stalled. Failures are logged.
 *
 * Only the main thread calls thread_start(), thread_stop(), threads_check() and threads_stalled().
 * A started thread calls thread_should_stop() or thread_run_background() on its own
 * `struct thread`.
 */
#pragma once

#include <pthread.h>
#include <urcu/list.h>

#include "base/counter.h"
#include "ipc/doorbell.h"

#define THREAD_ANY_CORE (-1)

#define THREAD_NAME_SIZE 16
/* A thread has stalled if this many calls of threads_check() in a row saw no progress. */
#define THREAD_STALL_CHECKS 5

/* Zeroed memory is a thread that has not been started. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): `iterations` has its own cache line. */
struct thread {
    pthread_t id;
    bool running;
    atomic_bool stopping;
    char name[THREAD_NAME_SIZE];
    void *(*run)(void *);
    void *argument;
    struct doorbell *bell; /* wakes the thread */
    struct cds_list_head in_all;
    uint64_t iterations_seen; /* `iterations` at the last threads_check() */
    unsigned checks_missed;
    /* Iterations of the thread's loop. The thread must add at least one whenever its bell rings. */
    _Alignas(CACHE_LINE) counter_t iterations;
};

/*
 * Starts a thread that calls `run`, pinned to `core` unless that is THREAD_ANY_CORE. The new thread
 * has dropped all capabilities by the time that this function returns.
 */
bool thread_start(struct thread *thread, const char *name, int core, struct doorbell *bell,
                  void *(*run)(void *), void *argument);

static inline bool thread_should_stop(const struct thread *thread)
{
    return atomic_load_explicit(&thread->stopping, memory_order_acquire);
}

/*
 * The loop of a thread that does background work at a lower priority. Calls `step` until the thread
 * is stopped. `step` returns 0 if it did some work. Otherwise it returns how many milliseconds to
 * sleep unless the bell rings, or -1 for no limit.
 */
void thread_run_background(struct thread *thread, int (*step)(void *argument));

/* Asks the thread to end, wakes it, and waits for it. */
void thread_stop(struct thread *thread);

/*
 * Wakes each thread whose `iterations` has not changed since the last call, and logs when a thread
 * stalls or runs again.
 */
void threads_check(void);

/*
 * Returns the name of stalled thread number `index`, counting from 0, or NULL if there are no more.
 * So threads_stalled(0) tells whether any thread has stalled.
 */
const char *threads_stalled(size_t index);

/* The highest core that the calling thread may use. */
unsigned thread_last_core(void);

/*
 * Reserves `cores` for the workers, and fails if one cannot be used. The calling thread, and the
 * threads that it starts with THREAD_ANY_CORE, then stay off those cores, unless no other core is
 * available.
 */
bool thread_reserve_cores(const unsigned *cores, size_t count);

/*
 * Allocates zeroed memory that shares no cache line with another allocation. Returns NULL if memory
 * ran out. Release the memory with free().
 */
void *thread_private_alloc(size_t size);
