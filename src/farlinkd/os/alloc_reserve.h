/*
 * libevent 2.1 crashes if an allocation fails while it makes a TLS bufferevent. So that none does,
 * it falls back on a few blocks that the calling thread has put by.
 */
#pragma once

#include <stdbool.h>

/* Before any other use of libevent. */
void alloc_reserve_install(void);

/* False if memory ran out. */
bool alloc_reserve_replenish(void);

/* Before the thread ends. */
void alloc_reserve_free(void);
