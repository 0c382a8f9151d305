/*
 * The state machine for a query that the cache cannot answer yet: miss, sign, retry.
 *
 * The thread that will send the reply owns the miss.
 *
 * 1. miss_submit() sends the miss to the thread that can supply what the reply lacks: to the
 *    control thread for records, or to the signer for signatures.
 * 2. The miss returns to the owner's queue, `message.reply_to`.
 * 3. miss_resume() tries the reply again. If something is still lacking, it goes back to step 1.
 *    So a signed reply may take one round for its records, and another for their signatures.
 *
 * If the signer refuses the miss, the client gets the last-resort reply, which leaves out what it
 * can or is SERVFAIL. A reload can come between any two steps. If the query then leads to another
 * question than the one that was asked, the result of the wait is dropped and the miss starts over.
 *
 * A query that has its reply but whose records are due for a prefetch (`work.prefetch`) takes
 * steps 1 and 2 only.
 *
 * Any thread but a dataplane worker may own misses. The control thread owns those of the workers.
 * If the reply to one of them proves costly, step 1 hands the miss over to the builder for good.
 */
#pragma once

#include "dataplane/dataplane.h"
#include "signer/signer.h"

struct control;

/* A worker's miss. The thread that owns it last frees it with free(). */
struct worker_miss {
    struct miss miss;
    struct control *control;
    struct dataplane_route route;
};

/*
 * `proxy` is always the configuration that the owner answers from at the time of the call.
 * MISS_WAITING means that the miss will return to the owner, who must not touch it until then.
 */
enum miss_state { MISS_WAITING, MISS_REPLIED };

/* Step 1. Returns MISS_REPLIED only if it has sent the last-resort reply. */
enum miss_state miss_submit(struct control *control, struct miss *miss, const struct proxy *proxy);

/* Step 3. After MISS_REPLIED, `miss->work.prefetch` says whether a prefetch is due. */
enum miss_state miss_resume(struct control *control, struct miss *miss, const struct proxy *proxy);

/* Replaces step 3 at shutdown: sends the last-resort reply. */
void miss_abandon(struct miss *miss, const struct proxy *proxy);

/* For a miss that has waited for records: false if a reload has invalidated `how`. */
bool miss_is_current(const struct miss *miss, const struct proxy *proxy);
