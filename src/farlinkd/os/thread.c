#include "os/thread.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"

static cpu_set_t only(unsigned core)
{
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(core, &set);
    return set;
}

bool thread_start(struct thread *thread, const char *name, int core, void *(*run)(void *),
                  void *argument)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    if (core != THREAD_ANY_CORE) {
        cpu_set_t set = only((unsigned)core);
        pthread_attr_setaffinity_np(&attributes, sizeof(set), &set);
    }
    int error = pthread_create(&thread->id, &attributes, run, argument);
    pthread_attr_destroy(&attributes);
    if (error)
        return log_failure("cannot start the thread %s: %s", name, strerror(error));
    pthread_setname_np(thread->id, name);
    thread->running = true;
    return true;
}

void thread_stop(struct thread *thread, struct doorbell *bell)
{
    if (!thread->running)
        return;
    atomic_store(&thread->stopping, true);
    doorbell_ring(bell);
    pthread_join(thread->id, NULL);
    thread->running = false;
}

unsigned thread_last_core(void)
{
    cpu_set_t allowed;
    unsigned last = 0;
    if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0) {
        for (unsigned core = 0; core < CPU_SETSIZE; core++)
            last = CPU_ISSET(core, &allowed) ? core : last;
    }
    return last;
}

bool thread_reserve_cores(const unsigned *cores, size_t count)
{
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof(allowed), &allowed) != 0)
        return log_failure("this machine has more than %d cores", CPU_SETSIZE);

    /* An isolated core is not among those allowed at first, so only trying it can tell. */
    cpu_set_t rest = allowed;
    for (size_t i = 0; i < count; i++) {
        cpu_set_t set = only(cores[i]);
        if (sched_setaffinity(0, sizeof(set), &set) != 0)
            return log_failure("workers.cores: core %u is absent or outside this process's cpuset; "
                               "%ld cores are online, numbered from 0",
                               cores[i], sysconf(_SC_NPROCESSORS_ONLN));
        CPU_CLR(cores[i], &rest);
    }
    sched_setaffinity(0, sizeof(rest), CPU_COUNT(&rest) > 0 ? &rest : &allowed);
    return true;
}

void *thread_private_alloc(size_t size)
{
    size_t whole_lines = (size + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    void *memory = aligned_alloc(CACHE_LINE, whole_lines);
    return memory ? memset(memory, 0, whole_lines) : NULL;
}
