/*
 * A query that the cache cannot answer yet, as it travels between its owner, the control thread and
 * the signer. control/miss.h describes the steps. Only the thread that holds a miss may touch it.
 */
#pragma once

#include "ipc/queue.h"
#include "resolve/pending.h"

struct miss;

/*
 * Calls proxy_answer() with these arguments, and sends the reply. Returns false, having sent
 * nothing, if something is lacking; with a `work` of NULL that cannot happen.
 */
typedef bool miss_reply_fn(struct miss *miss, enum proxy_if_unknown how, struct proxy_miss *work);

/* The owner sets the fields down to `reply_cap`, and zeroes the rest. */
struct miss {
    struct message message;
    struct proxy_request request;
    struct proxy_miss work; /* what the last try at a reply lacked */
    miss_reply_fn *reply;   /* may be NULL if the owner neither signs nor calls miss_resume() */
    size_t reply_cap;       /* the longest reply that the client's transport can carry */

    enum proxy_if_unknown how; /* how the wait for records ended; PROXY_ASK if there was none */
    struct pending_query pending;
    const struct proxy *signing_for; /* the owner's configuration; never dereferenced */
    unsigned signing_tries;          /* calls of signer_submit() under that configuration */
};

/* The `if_unknown` for a call of proxy_answer() that must give a reply, and so has no `work`. */
static inline enum proxy_if_unknown miss_last_resort(const struct miss *miss)
{
    return miss->how == PROXY_ASK ? PROXY_BUSY : miss->how;
}
