#include "ipc/blocking_call.h"

#include <semaphore.h>

/* Lives on the caller's stack. */
struct blocking_call {
    struct message message;
    blocking_call_fn *run;
    void *argument;
    sem_t done;
};

void blocking_call(struct queue *calls, blocking_call_fn *run, void *argument)
{
    struct blocking_call call = {.run = run, .argument = argument};
    sem_init(&call.done, 0, 0);
    queue_put(calls, &call.message);
    while (sem_wait(&call.done) != 0)
        continue;
    sem_destroy(&call.done);
}

void blocking_calls_serve(struct queue *calls, void *owner)
{
    struct message *message = queue_take(calls);
    if (!message)
        return;
    struct blocking_call *call = CONTAINER_OF(message, struct blocking_call, message);
    call->run(owner, call->argument);
    sem_post(&call->done);
}
