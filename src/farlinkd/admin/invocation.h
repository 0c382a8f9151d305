/*
 * Runs the commands of the stats socket and of the HTTP API. An invocation is one request for a
 * command, from its arguments to its reply. For the main thread.
 *
 * A command is a function that reads the daemon's state and returns a JSON reply. A command that
 * needs the control thread, to query a link or to remove a registration, sends that thread a job.
 * The reply of that run is discarded, and the command runs again from the start when all its jobs
 * have finished. So `browse` may run once to ask for the service types, again to ask for their
 * instances, and so on until it sends no new job.
 */
#pragma once

#include <event2/event.h>

#include "admin/daemon_state.h"
#include "admin/fields.h"
#include "admin/request.h"

#define INVOCATION_JOBS_MAX 256 /* the most jobs that one invocation may send, over all runs */

/*
 * The dispatcher, which all invocations share. It takes finished jobs from the control thread, and
 * resumes the invocations that sent them.
 */
struct dispatcher;

struct invocation {
    struct daemon_state *daemon;
    struct request request;
    /* The request came on the stats socket. Only then may it change anything, or query a link. */
    bool by_operator;
    /* Only the commands that invocation_run() makes RCU readers may read the caches in here. */
    struct proxy_context context;
    msec_t now;      /* when the current run began */
    bool incomplete; /* the reply may lack records, because a link was not asked for them */

    struct dispatcher *dispatcher;
    void (*resume)(void *caller); /* NULL once the caller has called invocation_free() */
    void *caller;
    msec_t began_at;           /* when the invocation was created */
    struct cds_list_head jobs; /* every job sent so far, finished or not */
    size_t job_count;
    size_t pending_jobs;            /* the jobs that have not finished */
    struct proxy_counters counters; /* keeps a command's queries out of the daemon's statistics */
};

/* Creates the dispatcher. Returns NULL if memory or file descriptors ran out. */
struct dispatcher *dispatcher_new(struct event_base *base, struct daemon_state *daemon);

/* Every invocation must have been freed, and the control thread must have stopped. */
void dispatcher_free(struct dispatcher *dispatcher);

/*
 * Creates an invocation, and moves the values of `request` into it. With a `resume` of NULL, as for
 * HTTP, the invocation is not an operator's and never has to wait. Returns NULL without memory.
 */
struct invocation *invocation_new(struct dispatcher *dispatcher, struct request *request,
                                  void (*resume)(void *caller), void *caller);

/*
 * Runs the command. Returns true if `*reply` is the reply, which the caller then owns, and which is
 * NULL if memory ran out. Returns false while jobs are pending; `resume` is called when it is time
 * to run the command again.
 */
bool invocation_run(struct invocation *invocation, json_t **reply);

/* If jobs are pending, the memory is freed when the last one finishes. Accepts NULL. */
void invocation_free(struct invocation *invocation);

/* The rest of this header is for the commands. */

/* Returns the reply, or NULL without memory. A command NAME is the function command_NAME(). */
typedef json_t *command_fn(struct invocation *invocation);

#define COMMAND_DECLARE(id, ...) command_fn command_##id;
FARLINK_COMMANDS(COMMAND_DECLARE)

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
 * Asks the SRP registrar, which must be enabled, to remove `host`. The first run sends the job and
 * gets SRP_overloaded, which is the final outcome only if the job could not be sent. The next run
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
