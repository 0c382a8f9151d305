/*
 * Simulated DNS clients of the campus fixture. Unlike reply_to(), they pass a miss to the pending
 * table as the daemon's transports do, so the links are asked. Only the test's main thread may use
 * them.
 */
#pragma once

#include "support/campus.h"
#include "support/devices.h"

struct client {
    msec_t sent_at;
    msec_t took; /* from the query to the reply, on the simulated clock */
    struct bytes reply;
    struct pending_query wait;
    unsigned replies; /* how many replies came; more than one is a fault */
    struct proxy_miss miss;
    struct proxy_request request;
    bool missed; /* the cache alone could not answer */
};

/*
 * The two halves of client_send(). client_receive() calls the answer function, as a worker does.
 * client_hand_over() starts the pending query or the prefetch, as the control thread does.
 */
void client_receive(struct client *client, struct proxy_request request);
void client_hand_over(struct client *client);

/* Sends a query. `client` must stay at the same address until it has its reply. */
void client_send(struct client *client, struct proxy_request request);

/* Advances the simulated clock until the client has its reply, and returns the reply. */
struct bytes client_await(struct client *client);

/* The client that the look_up and browse functions use, for checks on their latest query. */
extern struct client latest;

struct proxy_request tcp_request(const char *from, const char *owner, uint16_t type);

/* Sends a query over TCP from the address `from`, waits, and returns the reply. */
struct bytes look_up_from(const char *from, const char *owner, uint16_t type);

#define look_up(owner, type) look_up_from(CLIENT, owner, type)

/* Looks up the PTR records of `owner`, and returns how many the answer has. */
size_t browse_from(const char *from, const char *owner);

#define browse(owner) browse_from(CLIENT, owner)

/* Checks that a query gets NODATA without waiting for the link. */
#define assert_denied_at_once(owner, type, apex) \
    (assert_nodata(look_up(owner, type), apex), assert_false(latest.missed))
