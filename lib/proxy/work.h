/*
 * The bound on the work that one query can cause. A thread that many clients wait for, such as a
 * worker, sets `work_limit` in its context. If a reply would take more, proxy_answer() gives up and
 * reports PROXY_LACKS_TIME, and the caller passes the query to a thread with no limit.
 *
 * A unit of work is about one look-up in the cache, or one record written: some 0.1 microseconds.
 * Any thread may call these functions on its own context.
 */
#pragma once

#include "proxy/context.h"

/* Enough for a browse of about 25 instances with all of their additional records. */
#define PROXY_WORK_LIMIT 256

/* Under a limit, no question that needs the links of a larger group is attempted. */
#define PROXY_WORK_LINKS_MAX 32

/* Returns false if the limit is exceeded. The reply is then discarded, so the caller may stop. */
static inline bool work_spend(const struct proxy_context *context, size_t units)
{
    return !context->work_left || (*context->work_left -= (int64_t)units) >= 0;
}

static inline bool work_is_exceeded(const struct proxy_context *context)
{
    return context->work_left && *context->work_left < 0;
}

/* The most links of a group that may be visited, for locate_within(). */
static inline size_t work_links_max(const struct proxy_context *context)
{
    return context->work_left ? PROXY_WORK_LINKS_MAX : SIZE_MAX;
}
