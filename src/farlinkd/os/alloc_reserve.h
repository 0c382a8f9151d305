/*
 * libevent 2.1 crashes if an allocation fails while it makes a TLS bufferevent. So that none does,
 * it falls back on a few blocks that the calling thread has put by.
 */
#pragma once

#include <stdbool.h>

/* Before any other use of libevent. */
void spares_offer(void);

/* False if memory ran out. */
bool spares_replenish(void);

/* Before the thread ends. */
void spares_free(void);
