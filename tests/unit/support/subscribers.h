/*
 * DSO sessions on the simulated campus, whose topics have real watches. Each `struct peer` is a
 * client that applies the PUSH messages it receives to its `view` of the records.
 */
#pragma once

#include "push/session.h"
#include "support/clients.h"

#define PEER_RECORDS_MAX 4096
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
    bool is_blocked;     /* the client has stopped reading, so there is no buffer space */
    bool answers_probes; /* its TCP acknowledges keepalive probes */
    msec_t acked_at;     /* when it last did */
    bool aborted;
    size_t responses;      /* messages received, other than PUSH */
    struct bytes response; /* the latest of those */
    size_t pushes;
    struct bytes push;                    /* the latest PUSH message */
    size_t notifications;                 /* additions and removals in all PUSH messages */
    struct dns_question wanted[PEER_IDS]; /* by ID, from peer_subscribe(); type 0 if not in use */
    size_t held;                          /* records in `view` */
    struct peer_record view[PEER_RECORDS_MAX];
};

extern struct sessions sessions;

#define NEIGHBOUR "192.0.2.10" /* in the same half of the subnet as CLIENT */

/* Sessions over TLS from CLIENT, OTHER_CLIENT and NEIGHBOUR. */
extern struct peer peers[3];

extern bool watches_never_end; /* topics_watch_ended() is never called */

void push_start(size_t subscriptions_max);
int push_set_up(void **state);
int push_tear_down(void **state);

#define PUSH_TEST(title) TEST_WITH(title, push_set_up, push_tear_down)

#define topics_count(counter) counter_get(&topics_counters(sessions.topics)->counter)

/* Ends the peer's session, and gives the peer a new connection. */
void peer_reconnect(struct peer *peer, const char *address, bool encrypted);

/* Sends a DSO message, and advances the clock by 1 ms. `tlvs` is in the notation of bytes(). */
void peer_send(struct peer *peer, uint16_t id, const char *tlvs);
void peer_send_bytes(struct peer *peer, struct bytes message);

/* Returns the RCODE of the response. */
unsigned peer_subscribe(struct peer *peer, uint16_t id, const char *owner, uint16_t type);

/* Unsubscribes, and drops the records that none of the peer's other subscriptions covers. */
void peer_unsubscribe(struct peer *peer, uint16_t id);

/* Counts the records in the view that have this owner and type. `type` may be ANY. */
size_t peer_holds(const struct peer *peer, const char *owner, uint16_t type);

/* Asserts that the view has exactly the records at `owner` that a query from the peer would get. */
void assert_view_is_answer(struct peer *peer, const char *owner, uint16_t type);
