/*
 * Runs the commands of the stats socket and of the HTTP API. An invocation is one request for a
 * command, from its arguments to its reply. For the main thread.
 *
 * A command is a function that reads the daemon's state and returns a JSON reply. Each call of that
 * function is a step. The dispatcher runs one step in each turn of the event loop, so the watchdog,
 * etcd and /healthz never wait for more than one. A command that reads the cache is an RCU reader
 * only during a step. That matters because the control thread stops learning when too much of what
 * it has replaced is waiting for a reader.
 *
 * A command takes more than one step for either of two reasons:
 *
 * - It has much to do. It keeps its progress in invocation_state(), and returns invocation_pause()
 *   when invocation_step_is_over(). The configuration may be another one in the next step.
 * - It needs the control thread, to query a link or to remove a registration, and sends that thread
 *   a job. The reply of that step is discarded, and the command is called again when all its jobs
 *   have finished. So `browse` may first ask for the service types, then for their instances, and
 *   so on until it sends no new job.
 */
#pragma once

#include <event2/event.h>

#include "admin/daemon_state.h"
#include "admin/fields.h"
#include "admin/request.h"

#define INVOCATION_JOBS_MAX 256 /* the most jobs that one invocation may send, over all steps */

/*
 * The dispatcher, which all invocations share. It takes finished jobs from the control thread, and
 * runs the steps. The stats socket and HTTP take turns, and so do the invocations of each.
 */
struct dispatcher;

/* Takes over the reply, which is NULL if memory ran out. The invocation has been freed. */
typedef void invocation_done_fn(void *caller, json_t *reply);

struct invocation {
    struct daemon_state *daemon;
    struct request request;
    /* The request came on the stats socket. Only then may it change anything, or query a link. */
    bool by_operator;
    /* Only the commands that the dispatcher makes RCU readers may read the caches in here. */
    struct proxy_context context;
    msec_t now;      /* when the current step began */
    bool incomplete; /* the reply may lack records, because a link was not asked for them */

    struct dispatcher *dispatcher;
    struct cds_list_head in_queue; /* empty while a step runs, or the invocation waits for jobs */
    void *state;
    void (*free_state)(void *state);
    invocation_done_fn *done; /* NULL after invocation_cancel() */
    void *caller;
    msec_t began_at;           /* when the first step began */
    struct cds_list_head jobs; /* every job sent so far, finished or not */
    size_t job_count;
    size_t pending_jobs;            /* the jobs that have not finished */
    struct proxy_counters counters; /* keeps a command's queries out of the daemon's statistics */
};

/* Creates the dispatcher. Returns NULL if memory or file descriptors ran out. */
struct dispatcher *dispatcher_new(struct event_base *base, struct daemon_state *daemon);

/* Every invocation must have ended, and the control thread must have stopped. */
void dispatcher_free(struct dispatcher *dispatcher);

/*
 * Queues a command, and moves the values of `request` into its invocation. `done` is called later,
 * from the event loop. Returns NULL without memory.
 */
struct invocation *invocation_start(struct dispatcher *dispatcher, struct request *request,
                                    bool by_operator, invocation_done_fn *done, void *caller);

/* Ends an invocation without a call of `done`. Accepts NULL. */
void invocation_cancel(struct invocation *invocation);

/* The rest of this header is for the commands. */

/* Returns the reply, or NULL without memory. A command NAME is the function command_NAME(). */
typedef json_t *command_fn(struct invocation *invocation);

#define COMMAND_DECLARE(id, ...) command_fn command_##id;
FARLINK_COMMANDS(COMMAND_DECLARE)

/*
 * Returns `size` bytes that start zeroed and last until the invocation ends, or NULL without
 * memory. `free_state` is then called to free what they point to.
 */
void *invocation_state(struct invocation *invocation, size_t size, void (*free_state)(void *state));

/* Whether the step has used up its time, which is about 2 ms. */
bool invocation_step_is_over(const struct invocation *invocation);

/* Asks for another step. The command must return the result, which is NULL. */
json_t *invocation_pause(struct invocation *invocation);

/*
 * Call this before collecting a list. To bound their memory, the stats socket and HTTP each build
 * one list at a time. If the result is false, the command must return NULL, and is called again
 * when the lists before it are done.
 */
bool invocation_may_list(struct invocation *invocation);

struct query_result {
    size_t len; /* of `message`; 0 if the cache cannot answer yet */
    bool asked; /* this invocation has sent the question to the links, and the wait is over */
    uint8_t message[DNS_MESSAGE_MAX];
};

/*
 * Writes the DNS reply that `client` would get over TCP. On a cache miss, sends a job that asks the
 * links. Sets `incomplete` if it may not send the job, or has sent it before.
 */
void invocation_query(struct invocation *invocation, const struct dns_name *name, uint16_t type,
                      const struct ip_addr *client, struct query_result *answer);

/*
 * Asks the SRP registrar, which must be enabled, to remove `host`. The first step sends the job and
 * gets SRP_overloaded, which is the final outcome only if the job could not be sent. The next step
 * gets the registrar's outcome.
 */
enum srp_outcome invocation_unregister(struct invocation *invocation, const struct dns_name *host);

/*
 * Returns a client address from which the policies of `links` hide as little as possible. Commands
 * use this address when the operator names no client.
 */
struct ip_addr invocation_best_client(const struct invocation *invocation, const uint32_t *links,
                                      size_t count);

/*
 * Sets `*link` to the id of the link that the argument "link" names, or to LINK_NONE if the
 * argument is missing. Returns NULL, or an error reply if no link has that name.
 */
json_t *invocation_read_link(const struct invocation *invocation, uint32_t *link);
