/*
 * A reserve of memory for libevent. libevent 2.1 crashes if an allocation fails while it makes a
 * TLS bufferevent, so when malloc() fails, libevent gets one of a few blocks that were allocated in
 * advance. Each thread has its own reserve; only the stream thread fills one.
 */
#pragma once

#include <stdbool.h>

/* Makes libevent allocate through this module. Call before any other use of libevent. */
void alloc_reserve_install(void);

/*
 * Fills the calling thread's reserve. Returns false if memory ran out, and the caller must then not
 * make a TLS bufferevent.
 */
bool alloc_reserve_replenish(void);

/* Frees the calling thread's reserve. Call before the thread ends. */
void alloc_reserve_free(void);
