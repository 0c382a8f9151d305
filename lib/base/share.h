/*
 * The rule by which every bounded queue and table is shared: a user may take one more place only
 * while it holds fewer than are still free. One user alone gets half, and two that compete get a
 * third each. Users that come one after another can each take half of what is left.
 */
#pragma once

#include "base/util.h"

static inline bool share_admits(size_t held_by_user, size_t held_by_all, size_t capacity)
{
    return held_by_all < capacity && held_by_user < capacity - held_by_all;
}
