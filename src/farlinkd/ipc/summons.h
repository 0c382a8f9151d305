/* Has another thread run a function, and waits for it. Only the main thread summons. */
#pragma once

#include <semaphore.h>

#include "ipc/doorbell.h"

typedef void summons_fn(void *argument);

struct summons {
    summons_fn *_Atomic run; /* NULL while there is none */
    void *argument;
    sem_t done;
};

static inline void summons_init(struct summons *summons)
{
    sem_init(&summons->done, 0, 0);
}

/* The other thread must be running. */
static inline void summon(struct summons *summons, struct doorbell *bell, summons_fn *run,
                          void *argument)
{
    summons->argument = argument;
    atomic_store(&summons->run, run);
    doorbell_ring(bell);
    while (sem_wait(&summons->done) != 0)
        continue;
}

static inline bool summons_is_pending(const struct summons *summons)
{
    return atomic_load(&summons->run) != NULL;
}

static inline void summons_obey(struct summons *summons)
{
    if (!summons_is_pending(summons))
        return;
    atomic_exchange(&summons->run, NULL)(summons->argument);
    sem_post(&summons->done);
}
