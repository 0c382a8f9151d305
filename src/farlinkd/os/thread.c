#include "os/thread.h"

#include <poll.h>
#include <sched.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/log.h"
#include "os/system.h"

#define NICENESS 5 /* so that the control thread runs first on a shared core */

static CDS_LIST_HEAD(all);
static sem_t started;

static cpu_set_t cpu_set_of(unsigned core)
{
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(core, &set);
    return set;
}

static void *thread_main(void *argument)
{
    struct thread *thread = argument;
    system_drop_capabilities();
    sem_post(&started);
    return thread->run(thread->argument);
}

bool thread_start(struct thread *thread, const char *name, int core, struct doorbell *bell,
                  void *(*run)(void *), void *argument)
{
    snprintf(thread->name, sizeof(thread->name), "%s", name);
    thread->run = run;
    thread->argument = argument;
    thread->bell = bell;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    if (core != THREAD_ANY_CORE) {
        cpu_set_t set = cpu_set_of((unsigned)core);
        pthread_attr_setaffinity_np(&attributes, sizeof(set), &set);
    }
    sem_init(&started, 0, 0);
    int error = pthread_create(&thread->id, &attributes, thread_main, thread);
    pthread_attr_destroy(&attributes);
    if (error)
        return log_failure("cannot start the thread %s: %s", name, strerror(error));
    while (sem_wait(&started) != 0)
        continue;
    pthread_setname_np(thread->id, name);
    thread->running = true;
    cds_list_add_tail(&thread->in_all, &all);
    return true;
}

void thread_run_background(struct thread *thread, int (*step)(void *argument))
{
    setpriority(PRIO_PROCESS, (id_t)gettid(), getpriority(PRIO_PROCESS, 0) + NICENESS);
    for (bool armed = true; !thread_should_stop(thread);) {
        struct pollfd bell = {.fd = thread->bell->fd, .events = POLLIN};
        counter_inc(&thread->iterations);
        int delay = step(thread->argument);
        if (armed && delay != 0)
            poll(&bell, 1, delay);
        if (armed)
            doorbell_disarm(thread->bell, bell.revents & POLLIN);
        armed = delay != 0 && !armed;
        if (armed)
            doorbell_arm(thread->bell);
    }
}

void thread_stop(struct thread *thread)
{
    if (!thread->running)
        return;
    atomic_store(&thread->stopping, true);
    doorbell_ring(thread->bell);
    pthread_join(thread->id, NULL);
    thread->running = false;
    cds_list_del(&thread->in_all);
}

/* Counts checks and not elapsed time, so suspending the whole process does not count as a stall. */
void threads_check(void)
{
    for (struct cds_list_head *at = all.next; at != &all; at = at->next) {
        struct thread *thread = CONTAINER_OF(at, struct thread, in_all);
        uint64_t iterations = counter_get(&thread->iterations);
        if (iterations != thread->iterations_seen && thread->checks_missed >= THREAD_STALL_CHECKS)
            log_info("the thread %s is running again", thread->name);
        thread->checks_missed =
            iterations == thread->iterations_seen ? thread->checks_missed + 1 : 0;
        thread->iterations_seen = iterations;
        if (thread->checks_missed > 0)
            doorbell_ring(thread->bell);
        if (thread->checks_missed == THREAD_STALL_CHECKS)
            log_error("the thread %s has stalled", thread->name);
    }
}

const char *threads_stalled(size_t index)
{
    for (const struct cds_list_head *at = all.next; at != &all; at = at->next) {
        const struct thread *thread = CONTAINER_OF(at, struct thread, in_all);
        if (thread->checks_missed >= THREAD_STALL_CHECKS && index-- == 0)
            return thread->name;
    }
    return NULL;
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

    /* An isolated core is missing from the initial affinity mask, so try each core to find out. */
    cpu_set_t rest = allowed;
    for (size_t i = 0; i < count; i++) {
        cpu_set_t set = cpu_set_of(cores[i]);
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
