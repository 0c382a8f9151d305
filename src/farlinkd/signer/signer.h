/*
 * The signer thread, which is the only thread that makes DNSSEC signatures.
 *
 * A thread whose reply lacks signatures sends the query here (see control/miss.h). The signer runs
 * the answer function on the query, and stores each signature that it has to make on the way. The
 * sender then answers the query again. Signatures of records have priority over those of denials,
 * because any client can cause a new denial. Denials are signed only at `dnssec.denial-rate`.
 *
 * The main thread makes, starts, reloads, stops and frees the signer. Any thread but a dataplane
 * worker may submit jobs, and any thread may read the counters.
 */
#pragma once

#include "config/config.h"
#include "ipc/queue.h"
#include "proxy/answer.h"

struct signer_stats {
    uint64_t waiting;         /* jobs in the two queues now */
    uint64_t records_refused; /* queries that their queue did not admit */
    uint64_t denials_refused;
};

/* One query for the signer. The sender owns the memory, and sets all fields but the first. */
struct signer_job {
    struct message message;
    struct message *reply; /* returned to the sender when the job is done */
    const struct proxy_request *request;
    enum proxy_if_unknown how; /* as the sender will pass to proxy_answer() */
    size_t cap;                /* the longest reply that the sender can send */
    struct signer_tries {
        const struct proxy *proxy; /* the sender's configuration; never dereferenced */
        unsigned count;
    } tries; /* zero at first, and kept from one job of the query to the next */
};

struct signer;

/* Creates the signer's state. Returns NULL after logging a failure. */
struct signer *signer_new(const struct config *config);

/* The signatures that have been made, for `proxy_context.signatures` of every thread. */
struct dnssec_store *signer_store(struct signer *signer);

/* Starts the thread, which answers from a copy of `context`. */
bool signer_start(struct signer *signer, const struct proxy_context *context);

/*
 * Queues the job. `proxy` is the sender's configuration, and `miss` says what the reply lacked.
 * Returns false if the client has used up its quota, if the signer has stopped, or if the query has
 * been submitted three times under one configuration. The reply must then do without the
 * signatures.
 */
bool signer_submit(struct signer *signer, struct signer_job *job, const struct proxy *proxy,
                   const struct proxy_miss *miss);

/* The `if_unknown` for a call of proxy_answer() that must give a reply, and so has no `miss`. */
static inline enum proxy_if_unknown signer_last_resort(enum proxy_if_unknown how)
{
    return how == PROXY_ASK ? PROXY_BUSY : how;
}

/* A blocking call that switches the signer to `config`. */
void signer_reload(struct signer *signer, const struct config *config);

/* A blocking call that discards every stored signature, for when the system clock has been set. */
void signer_forget(struct signer *signer);

/* Ends the thread, returns every queued job undone, and refuses later ones. Accepts NULL. */
void signer_stop(struct signer *signer);
void signer_free(struct signer *signer);

struct signer_stats signer_stats(const struct signer *signer);

/* Other threads may read only the maker's counters. */
const struct dnssec_maker *signer_maker(const struct signer *signer);
