/* Named threads, and the cores that they run on. Failures are logged. */
#pragma once

#include <pthread.h>

#include "os/doorbell.h"

#define THREAD_ANY_CORE (-1)

/* Zeroed memory is a thread that has not been started. */
struct thread {
    pthread_t id;
    bool running;
    atomic_bool stopping;
};

bool thread_start(struct thread *thread, const char *name, int core, void *(*run)(void *),
                  void *argument);

static inline bool thread_should_stop(const struct thread *thread)
{
    return atomic_load_explicit(&thread->stopping, memory_order_acquire);
}

/* Asks the thread to end, wakes it, and waits for it. */
void thread_stop(struct thread *thread, struct doorbell *bell);

/* The highest core that the calling thread may use. */
unsigned thread_last_core(void);

/*
 * Checks that each of `cores` can be used. Then keeps the calling thread, and those that it starts
 * with THREAD_ANY_CORE, off them, unless that would leave none.
 */
bool thread_reserve_cores(const unsigned *cores, size_t count);

/* Zeroed memory that shares no cache line with any other. Release it with free(). */
void *thread_private_alloc(size_t size);
