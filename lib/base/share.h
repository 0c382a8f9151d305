/*
 * The rule by which every bounded queue and table is shared: a user may take one more place only
 * while it holds fewer than are still free. One user alone gets half, two get a third each, and
 * there is room for a newcomer until there are about as many users as places.
 */
#pragma once

#include "base/util.h"

static inline bool share_admits(size_t held_by_user, size_t held_by_all, size_t capacity)
{
    return held_by_all < capacity && held_by_user < capacity - held_by_all;
}
