#include "os/alloc_reserve.h"

#include <event2/event.h>
#include <stdlib.h>

/*
 * The largest allocation is the bufferevent itself, at about 600 bytes. Its two buffers and a
 * callback are allocated separately.
 */
#define RESERVE_BLOCKS     8
#define RESERVE_BLOCK_SIZE 1024

static _Thread_local void *reserve[RESERVE_BLOCKS];
static _Thread_local size_t count;

static void *allocate(size_t size)
{
    void *memory = malloc(size);
    return !memory && size <= RESERVE_BLOCK_SIZE && count > 0 ? reserve[--count] : memory;
}

void alloc_reserve_install(void)
{
    event_set_mem_functions(allocate, realloc, free);
}

bool alloc_reserve_replenish(void)
{
    while (count < RESERVE_BLOCKS && (reserve[count] = malloc(RESERVE_BLOCK_SIZE)))
        count++;
    return count == RESERVE_BLOCKS;
}

void alloc_reserve_free(void)
{
    while (count > 0)
        free(reserve[--count]);
}
