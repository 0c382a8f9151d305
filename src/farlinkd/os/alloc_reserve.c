#include "os/alloc_reserve.h"

#include <event2/event.h>
#include <stdlib.h>

/* The bufferevent is the largest, at about 600 bytes. It has two buffers and a callback. */
#define SPARES     8
#define SPARE_SIZE 1024

static _Thread_local void *spares[SPARES];
static _Thread_local size_t count;

static void *allocate(size_t size)
{
    void *memory = malloc(size);
    return !memory && size <= SPARE_SIZE && count > 0 ? spares[--count] : memory;
}

void spares_offer(void)
{
    event_set_mem_functions(allocate, realloc, free);
}

bool spares_replenish(void)
{
    while (count < SPARES && (spares[count] = malloc(SPARE_SIZE)))
        count++;
    return count == SPARES;
}

void spares_free(void)
{
    while (count > 0)
        free(spares[--count]);
}
