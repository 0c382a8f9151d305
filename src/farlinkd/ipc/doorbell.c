#include "ipc/doorbell.h"

#include <errno.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/log.h"

bool doorbell_open(struct doorbell *bell)
{
    atomic_init(&bell->armed, true);
    bell->fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    return bell->fd >= 0 || log_failure("cannot make an eventfd: %s", strerror(errno));
}

void doorbell_close(struct doorbell *bell)
{
    if (bell->fd > 0)
        close(bell->fd);
}

/* With the two fences, either the sleeper sees the work or the ringer sees the bell armed. */
void doorbell_ring(struct doorbell *bell)
{
    atomic_thread_fence(memory_order_seq_cst);
    if (atomic_load_explicit(&bell->armed, memory_order_relaxed) &&
        atomic_exchange(&bell->armed, false))
        eventfd_write(bell->fd, 1);
}

void doorbell_arm(struct doorbell *bell)
{
    atomic_store(&bell->armed, true);
    atomic_thread_fence(memory_order_seq_cst);
}

void doorbell_disarm(struct doorbell *bell, bool rang)
{
    atomic_store_explicit(&bell->armed, false, memory_order_relaxed);
    eventfd_t count = 0;
    if (rang)
        eventfd_read(bell->fd, &count);
}
