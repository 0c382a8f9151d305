/* Two versions of one host, which different nodes have made, as one. */
#pragma once

#include "srp/host.h"

/*
 * `own` is this node's, and `shared` the others', with the same key. `wish` is the update that made
 * `own`, or NULL. What the wish names is as `own` has it, and of the rest the later version counts.
 * A service that only `own` has was removed elsewhere, unless `own_is_new`. NULL without memory.
 */
struct srp_host *srp_merge(const struct srp_host *own, const struct srp_host *shared,
                           const struct srp_host *wish, bool own_is_new, msec_t now);

/* A copy without the services that `taker` has. NULL without memory. */
struct srp_host *srp_without(const struct srp_host *host, const struct srp_host *taker);

/* Whether they have the same names from the same updates, whose times may differ by `slack`. */
bool srp_is_same(const struct srp_host *a, const struct srp_host *b, int64_t slack);
