/*
 * The wait of a query that has extra types (RFC 10029). Each type that the cache lacks becomes a
 * pending query of the client, so the links are asked for all of them at once, and each takes a
 * slot of the client's quota.
 *
 * The wait ends when every type is decided, or at the latest `timing.gather` plus
 * `timing.missing_type` after the primary type is. The other searches then go on. Their results
 * reach the cache, and the client's separate query for a type that was left out joins its search.
 *
 * Only the control thread may call these functions.
 */
#pragma once

#include "resolve/pending.h"

/*
 * Like pending_query_start(), for the types of `request` that `types` names (see `struct
 * proxy_miss`). Sets `request->has_waited`. `query->done` gets the result for the primary type, or
 * PROXY_ASK if that type needed no search. `query` itself never enters the pending table.
 *
 * `*question` is kept up to date with the primary type's question until `done` is called.
 */
void multi_wait_start(struct pending_table *table, const struct prefetch *prefetch,
                      struct pending_query *query, struct proxy_request *request, uint16_t types,
                      struct proxy_question *question, msec_t now);

/* Whether a query in the pending table was put there by multi_wait_start(). */
bool multi_wait_owns(const struct pending_query *query);

/* Does the work of a `pending_locate_fn` for such a query. */
bool multi_wait_locate(struct pending_query *query, struct proxy_question *question,
                       struct ip_addr *client);
