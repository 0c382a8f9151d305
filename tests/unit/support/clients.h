/* Clients of the campus, and the transport that takes their misses to the cache's writer. */
#pragma once

#include "support/campus.h"
#include "support/devices.h"

struct client {
    msec_t sent_at;
    msec_t took;
    struct bytes reply;
    struct pending_query wait;
    unsigned replies;
    struct proxy_miss miss;
    struct proxy_request request;
    bool missed;
};

/* The reader's half of client_send(), and then the writer's. */
void client_receive(struct client *client, struct proxy_request request);
void client_hand_over(struct client *client);

/* The client must stay where it is until it has its reply. */
void client_send(struct client *client, struct proxy_request request);

/* Moves the clock to the moment of the reply. */
struct bytes client_await(struct client *client);

/* The client of the functions below, which ask over TCP and await the reply. */
extern struct client latest;

struct proxy_request tcp_request(const char *from, const char *owner, uint16_t type);
struct bytes look_up_from(const char *from, const char *owner, uint16_t type);

#define look_up(owner, type) look_up_from(CLIENT, owner, type)

/* The number of entries in a list. */
size_t browse_from(const char *from, const char *owner);

#define browse(owner) browse_from(CLIENT, owner)

/* NODATA for which the link is not needed. */
#define assert_denied_at_once(owner, type, apex) \
    (assert_nodata(look_up(owner, type), apex), assert_false(latest.missed))
