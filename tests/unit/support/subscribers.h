/* DSO sessions on the campus, with real watches behind their topics, and the clients' views. */
#pragma once

#include "push/session.h"
#include "support/clients.h"

#define PEER_RECORDS_MAX 2048
#define PEER_IDS         32

struct peer_record {
    struct dns_name owner;
    uint16_t type;
    uint32_t ttl;
    size_t len;
    uint8_t rdata[320];
};

struct peer {
    struct session session;
    struct timer flush;
    bool is_behind; /* it does not read */
    bool aborted;
    size_t responses; /* every message but a PUSH */
    struct bytes response;
    size_t pushes;
    struct bytes push;
    size_t notifications;
    struct dns_question wanted[PEER_IDS]; /* by ID, from peer_subscribe(); type 0 if not in use */
    size_t held;
    struct peer_record view[PEER_RECORDS_MAX];
};

extern struct sessions sessions;

#define NEIGHBOUR "192.0.2.10" /* in the same half of the subnet as CLIENT */

/* Of CLIENT, OTHER_CLIENT and NEIGHBOUR, over TLS. */
extern struct peer peers[3];

extern bool writer_is_slow; /* no watch that is given up comes back */

void push_start(size_t subscriptions_max);
int push_set_up(void **state);
int push_tear_down(void **state);

#define PUSH_TEST(title) TEST_WITH(title, push_set_up, push_tear_down)

#define topics_count(counter) counter_get(&topics_counters(sessions.topics)->counter)

/* Ends its session, and gives it a new connection. */
void peer_reconnect(struct peer *peer, const char *address, bool encrypted);

/* `tlvs` is in the notation of bytes(). The timers that are due run afterwards. */
void peer_send(struct peer *peer, uint16_t id, const char *tlvs);
void peer_send_bytes(struct peer *peer, struct bytes message);

/* Returns the RCODE of the response. */
unsigned peer_subscribe(struct peer *peer, uint16_t id, const char *owner, uint16_t type);

/* The client forgets what none of its other subscriptions covers. */
void peer_unsubscribe(struct peer *peer, uint16_t id);

/* `type` may be ANY. */
size_t peer_holds(const struct peer *peer, const char *owner, uint16_t type);

/* The view has exactly the answers at `owner` that a query from its address gets. */
void assert_view_is_answer(struct peer *peer, const char *owner, uint16_t type);
