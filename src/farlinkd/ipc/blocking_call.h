/*
 * The blocking call: runs a function on another thread, and waits until it has returned.
 *
 * A thread that accepts calls has a plain queue for them, and calls blocking_calls_serve() in each
 * turn of its loop. Only the main thread makes calls, so that no two threads can wait for each
 * other.
 */
#pragma once

#include "ipc/queue.h"

/* `owner` comes from the thread that runs the function, and `argument` from the caller. */
typedef void blocking_call_fn(void *owner, void *argument);

/* The thread that serves `calls` must be running. The caller then sees all that `run` wrote. */
void blocking_call(struct queue *calls, blocking_call_fn *run, void *argument);

/* Runs the oldest call in the queue, if there is one. */
void blocking_calls_serve(struct queue *calls, void *owner);
