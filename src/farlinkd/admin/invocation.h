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

#define CALL_ASKS_MAX 256 /* questions for the links */

struct calls;

struct call {
    struct daemon_view *running;
    struct request request;
    bool by_operator; /* on the socket: only then may it change anything, or ask a link */
    /* For a command that reads the cache, which it may do while it runs. */
    struct proxy_context context;
    msec_t now;
    bool incomplete; /* a link would have had to be asked, and was not */

    struct calls *all;
    void (*resume)(void *caller); /* NULL once the caller has gone */
    void *caller;
    msec_t began_at;
    struct cds_list_head asks;
    size_t ask_count;
    size_t waiting;
    struct proxy_counters counters; /* not shown anywhere */
};

/* NULL without memory. */
struct calls *calls_new(struct event_base *base, struct daemon_view *running);

/* Every call must have been freed, and control must have stopped. */
void calls_free(struct calls *calls);

/* It takes over `request`. Without `resume`, it is not an operator's. NULL without memory. */
struct call *call_new(struct calls *calls, struct request *request, void (*resume)(void *caller),
                      void *caller);

/* False while it waits for links; `resume` then tells when to try again. */
bool call_run(struct call *call, json_t **reply);
void call_free(struct call *call);

/* What follows is for the commands. */

typedef json_t *command_fn(struct call *call);

#define COMMAND_DECLARE(id, ...) command_fn command_##id;
FARLINK_COMMANDS(COMMAND_DECLARE)

struct call_answer {
    size_t len; /* 0 if the cache cannot tell yet */
    bool asked;
    uint8_t message[DNS_MESSAGE_MAX];
};

/* What `client` would get over TCP. */
void call_query(struct call *call, const struct dns_name *name, uint16_t type,
                const struct ip_addr *client, struct call_answer *answer);

/* Removes a host of the registrar, which must be on. The outcome counts when the command runs
 * again. */
enum srp_outcome call_unregister(struct call *call, const struct dns_name *host);

/* A client that the rules of these links treat best. */
struct ip_addr call_best_client(const struct call *call, const uint32_t *links, size_t count);

/* Reads the argument "link". Returns NULL, or the fault; `*link` is CONFIG_NO_LINK without one. */
json_t *call_link(const struct call *call, uint32_t *link);
