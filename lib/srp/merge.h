/*
 * Compares and merges versions of one SRP registration that different nodes of a cluster have made.
 * The functions have no state, so any thread may call them.
 */
#pragma once

#include "srp/host.h"

/*
 * Merges this node's version `own` with the cluster's version `shared`, which has the same key.
 * `update` is the host from the SRP Update that produced `own`, or NULL.
 *
 * A name that is in `update` is taken from `own`. For any other name, the version that was received
 * later wins. A service that only `own` has is taken to have been removed on another node, and is
 * dropped unless `own_is_new`. Returns a new host, or NULL if there is no memory.
 */
struct srp_host *srp_merge(const struct srp_host *own, const struct srp_host *shared,
                           const struct srp_host *update, bool own_is_new, msec_t now);

/*
 * Returns a copy of `host` without the services that `new_owner` has, or NULL if there is no
 * memory.
 */
struct srp_host *srp_host_without(const struct srp_host *host, const struct srp_host *new_owner);

/*
 * Whether two hosts have the same names and records, and each name was received at the same time in
 * both, to within `tolerance` milliseconds.
 */
bool srp_is_same(const struct srp_host *a, const struct srp_host *b, int64_t tolerance);
