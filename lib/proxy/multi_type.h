/*
 * Answers a query that has extra types (RFC 10029). Each type gets a reply of its own, as if it had
 * been the question, and dns/merge.h combines those that are whole and agree with the primary
 * type's. Part of the answer function, so it runs on any online RCU reader, and allocates nothing.
 */
#pragma once

#include "proxy/answer.h"

/* The query's extra types, as far as `server.extra-types` allows. */
static inline struct dns_type_list multi_type_allowed(const struct proxy *proxy,
                                                      const struct dns_query *query)
{
    struct dns_type_list list = {0};
    if (query->extra_type_count > 0)
        list = query->extra_types;
    list.count = MIN(list.count, proxy->extra_types_max);
    return list;
}

/* Counts a reply that lists `listed` of the query's extra types. */
static inline void multi_type_count(const struct proxy_context *context,
                                    const struct dns_query *query, size_t listed)
{
    counter_inc(&context->counters->multi_type);
    counter_add(&context->counters->types_left_out, query->extra_type_count - listed);
}

/*
 * Takes the arguments of proxy_answer(), for a query that has passed its checks. Returns true and
 * sets `*len` to the result of proxy_answer(). Returns false if the primary type is to be answered
 * alone, as it is if its reply is an error or is truncated.
 */
bool multi_type_answer(const struct proxy_context *context, const struct proxy_request *request,
                       enum proxy_if_unknown if_unknown, msec_t now, struct writer buffer,
                       struct proxy_miss *miss, size_t *len);
