/*
 * An LLQ server on the simulated campus, and its clients. The server queries no link: a test
 * announces the records that it wants cached. Suppression of unusable services is off on link 0, so
 * that a PTR record is shown without SRV and address records.
 */
#pragma once

#include "push/llq.h"
#include "push/llq_message.h"
#include "support/campus.h"

#define LEASE_MAX 3600
#define PRINTERS  "_ipp._tcp." SERVICES

/* One client address and port. `inbox` has the messages that the server has sent to it. */
struct llq_client {
    struct llq_peer peer;
    struct llq_connection connection;
    struct llq_client *self; /* `peer.route` points here */
    uint16_t udp_size;       /* the EDNS size in the client's requests */
    bool full;               /* the connection has no buffer space */
    unsigned expiries;       /* calls of the `expired` callback */
    struct bytes inbox[64];
    size_t arrived;
    size_t taken;
};

struct llq_server {
    struct topics *topics;
    struct llqs *llqs;
};

extern struct llq_server llq_server;

/* The default client: CLIENT, port 5353, over UDP. */
extern struct llq_client phone;

void llq_server_start(size_t subscriptions_max);
int llq_set_up(void **state);
int llq_tear_down(void **state);

#define LLQ_TEST(title) TEST_WITH(title, llq_set_up, llq_tear_down)

#define llq_count(counter)          counter_get(&llqs_counters(llq_server.llqs)->counter)
#define assert_llqs(counter, value) assert_int_equal(llq_count(counter), value)

/* Set up a client that uses UDP, or one that has a connection. */
void open_udp_client(struct llq_client *client, const char *address, uint16_t number);
void open_tcp_client(struct llq_client *client, const char *address, uint16_t number);

/* Refreshes every watched topic from the cache, and runs the timers that are due. */
void refresh_topics(void);

/*
 * Announces printers `first` to `first + count - 1`. With a TTL of 0, also waits the second that a
 * goodbye takes.
 */
void announce_printers(unsigned first, unsigned count, uint32_t ttl);

/* The PTR record of printer `number`, as a client sees it. */
struct rr printer(unsigned number, uint32_t ttl);

/* A question and an LLQ option, in the notation of bytes(). */
const char *question_text(const char *owner, uint16_t type);
const char *option_text(enum llq_opcode opcode, unsigned error, uint64_t id, uint32_t lease);

/* Builds a request with `count` questions and the message ID 0xbeef. */
struct bytes llq_request(const struct llq_client *client, unsigned count, const char *questions,
                         const char *options);

/* Passes the message to llqs_receive(), runs the timers that are due, and returns the result. */
bool send_message(struct llq_client *client, struct bytes message);

/* Sends a request for PRINTERS. */
void send_request(struct llq_client *client, enum llq_opcode opcode, uint64_t id, uint32_t lease);

/* Returns the oldest unread message. The test fails if there is none. */
struct bytes next_message(struct llq_client *client);

#define assert_silent(client) assert_int_equal((client)->arrived, (client)->taken)

/* Asserts that the message is well formed, and returns the option for question `index`. */
struct llq_option option_of(struct bytes message, size_t index);

/* Asserts that the message ends with these options, and that its header has no error. */
void assert_options(struct bytes message, const char *options);

/*
 * Set up an LLQ for PRINTERS with LEASE_MAX, and return the LLQ-ID. get_challenge() stops after the
 * challenge. handshake() also sends the Challenge Response, and leaves the ACK unread.
 */
uint64_t get_challenge(struct llq_client *client);
uint64_t handshake(struct llq_client *client);

/* Builds an acknowledgement with no question, since RFC 8764 6.3 does not require one. */
struct bytes acknowledgement_of(struct bytes event);

/* Reads the next message, which must be an event, and acknowledges it. */
struct bytes next_event(struct llq_client *client);
