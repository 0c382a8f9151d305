/*
 * The signer thread: the only one that makes signatures.
 *
 * A thread whose reply lacks some sends the query here. The signer answers it too, making what is
 * missing, and sends it back to be answered again. Records go before denials, which anyone can
 * cause, and which are signed only at `dnssec.denial-rate`.
 *
 * The main thread makes, starts, stops and frees it. Any thread but a worker may post.
 */
#pragma once

#include "config/config.h"
#include "ipc/queue.h"
#include "proxy/answer.h"

struct signer_figures {
    uint64_t waiting;
    uint64_t records_refused; /* queries that found no place */
    uint64_t denials_refused;
};

/* Lives in the sender's record of the query. */
struct signer_job {
    struct message message;
    struct message *reply; /* returned to the sender when the job is done */
    const struct proxy_request *request;
    enum proxy_if_unknown how;
    size_t cap;
    struct signer_tries {
        const struct proxy *proxy; /* the sender's; it is only compared */
        unsigned count;
    } tries; /* zero at first */
};

struct signer;

/* Logs a failure, and returns NULL. */
struct signer *signer_new(const struct config *config);

/* The signatures that have been made, for `proxy_context.signatures` of every thread. */
struct dnssec_store *signer_store(struct signer *signer);

/* The signer answers from a copy of `context`. */
bool signer_start(struct signer *signer, const struct proxy_context *context);

/* False if it has no place, or has been here too often; the reply must then do without. */
bool signer_submit(struct signer *signer, struct signer_job *job, const struct proxy *proxy,
                   const struct proxy_miss *miss);

/* With what the last call of proxy_answer() is made, which has no `miss`. */
static inline enum proxy_if_unknown signer_last_resort(enum proxy_if_unknown how)
{
    return how == PROXY_ASK ? PROXY_BUSY : how;
}

/* These return when the signer has done it. */
void signer_reload(struct signer *signer, const struct config *config);
void signer_forget(struct signer *signer);

/* Every job goes back, and no more are taken. */
void signer_stop(struct signer *signer);
void signer_free(struct signer *signer);

struct signer_figures signer_figures(const struct signer *signer);
const struct dnssec_maker *signer_maker(const struct signer *signer);
