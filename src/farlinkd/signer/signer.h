/*
 * The signer thread, which is the only thread that makes DNSSEC signatures.
 *
 * A thread whose reply lacks signatures sends the query here (see control/miss.h). The signer runs
 * the answer function on the query, and stores each signature that it has to make on the way. The
 * sender then answers the query again. Signatures of records have priority over those of denials,
 * because any client can cause a new denial. Denials are signed only at `dnssec.denial-rate`.
 *
 * The main thread makes, starts, reloads, stops and frees the signer. Any thread but a dataplane
 * worker may submit misses, and any thread may read the counters.
 */
#pragma once

#include "config/config.h"
#include "signer/miss.h"

struct signer_stats {
    uint64_t waiting;         /* misses in the two queues now */
    uint64_t records_refused; /* queries that their queue did not admit */
    uint64_t denials_refused;
    const struct dnssec_maker *maker; /* other threads may read only its counters */
};

struct signer;

/* Creates the signer's state. Returns NULL after logging a failure. */
struct signer *signer_new(const struct config *config);

/* The signatures that have been made, for `proxy_context.signatures` of every thread. */
struct dnssec_store *signer_store(struct signer *signer);

/* Starts the thread, which answers from a copy of `context`. */
bool signer_start(struct signer *signer, const struct proxy_context *context);

/*
 * Queues a miss that lacks signatures. `proxy` is the owner's configuration. Returns false if the
 * client has used up its quota, if the signer has stopped, or if the miss has been submitted three
 * times under one configuration. The reply must then do without the signatures.
 */
bool signer_submit(struct signer *signer, struct miss *miss, const struct proxy *proxy);

/* A blocking call that switches the signer to `config`. */
void signer_reload(struct signer *signer, const struct config *config);

/* A blocking call that discards every stored signature, for when the system clock has been set. */
void signer_forget(struct signer *signer);

/* Ends the thread, returns every queued miss unsigned, and refuses later ones. Accepts NULL. */
void signer_stop(struct signer *signer);
void signer_free(struct signer *signer);

struct signer_stats signer_stats(const struct signer *signer);
