/* The queries that other threads could not answer from the cache. For the control thread. */
#pragma once

#include "control/control.h"

/* Takes a bounded number of the workers' misses and of stream's lookups. True if there may be more.
 */
bool queries_take(struct control *control);

bool queries_are_pending(struct control *control);
