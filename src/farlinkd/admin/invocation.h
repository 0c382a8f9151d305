/*
 * One run of a command, on the main thread.
 *
 * A command is a function from the daemon's state to a reply. One that lacks an answer from a link
 * has the link asked, as a client's query would; its reply is then put aside, and it runs again
 * when the answers are in.
 */
#pragma once

#include <event2/event.h>

#include "admin/fields.h"
#include "admin/request.h"
#include "admin/view.h"

#define INVOCATION_JOBS_MAX 256 /* questions for the links */

struct calls;

struct invocation {
    struct daemon_view *daemon;
    struct request request;
    bool by_operator; /* on the socket: only then may it change anything, or ask a link */
    /* For a command that reads the cache, which it may do while it runs. */
    struct proxy_context context;
    msec_t now;
    bool incomplete; /* a link would have had to be asked, and was not */

    struct calls *dispatcher;
    void (*resume)(void *caller); /* NULL once the caller has gone */
    void *caller;
    msec_t began_at;
    struct cds_list_head jobs;
    size_t job_count;
    size_t pending_jobs;
    struct proxy_counters counters; /* not shown anywhere */
};

/* NULL without memory. */
struct calls *calls_new(struct event_base *base, struct daemon_view *daemon);

/* Every call must have been freed, and control must have stopped. */
void calls_free(struct calls *calls);

/* It takes over `request`. Without `resume`, it is not an operator's. NULL without memory. */
struct invocation *invocation_new(struct calls *calls, struct request *request,
                                  void (*resume)(void *caller), void *caller);

/* False while it waits for links; `resume` then tells when to try again. */
bool invocation_run(struct invocation *invocation, json_t **reply);
void invocation_free(struct invocation *invocation);

/* What follows is for the commands. */

typedef json_t *command_fn(struct invocation *invocation);

#define COMMAND_DECLARE(id, ...) command_fn command_##id;
FARLINK_COMMANDS(COMMAND_DECLARE)

struct query_result {
    size_t len; /* 0 if the cache cannot tell yet */
    bool asked;
    uint8_t message[DNS_MESSAGE_MAX];
};

/* What `client` would get over TCP. */
void invocation_query(struct invocation *invocation, const struct dns_name *name, uint16_t type,
                      const struct ip_addr *client, struct query_result *answer);

/* Removes a host of the registrar, which must be on. The outcome counts when the command runs
 * again. */
enum srp_outcome invocation_unregister(struct invocation *invocation, const struct dns_name *host);

/* A client that the rules of these links treat best. */
struct ip_addr invocation_best_client(const struct invocation *invocation, const uint32_t *links,
                                      size_t count);

/* Reads the argument "link". Returns NULL, or the fault; `*link` is CONFIG_NO_LINK without one. */
json_t *invocation_read_link(const struct invocation *invocation, uint32_t *link);
