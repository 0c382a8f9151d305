/*
 * An LLQ server on the campus, and its clients. No link is asked: a test announces what it wants
 * known. Suppression is off on link 0, so that a PTR record is enough.
 */
#pragma once

#include "push/llq.h"
#include "push/llq_message.h"
#include "support/campus.h"

#define LEASE_MAX 3600
#define PRINTERS  "_ipp._tcp." SERVICES

/* What the server has sent to one port, and the test has not taken yet. */
struct port {
    struct llq_peer peer;
    struct llq_connection connection;
    struct port *self; /* the route */
    uint16_t udp_size; /* that its requests give */
    bool full;         /* the connection has no room */
    unsigned expiries; /* that the connection was told of */
    struct bytes inbox[64];
    size_t arrived;
    size_t taken;
};

struct llq_server {
    struct topics *topics;
    struct llqs *llqs;
};

extern struct llq_server llq_server;

/* Of CLIENT, over UDP. */
extern struct port phone;

void llq_server_start(size_t subscriptions_max);
int llq_set_up(void **state);
int llq_tear_down(void **state);

#define LLQ_TEST(title) TEST_WITH(title, llq_set_up, llq_tear_down)

#define llq_count(counter)          counter_get(&llqs_counters(llq_server.llqs)->counter)
#define assert_llqs(counter, value) assert_int_equal(llq_count(counter), value)

void open_port(struct port *port, const char *address, uint16_t number);
void connect_port(struct port *port, const char *address, uint16_t number);

/* Has every topic look at the cache again, and runs the timers that are due. */
void notice_changes(void);

/* Printers `first` to `first + count - 1`. With a TTL of 0, the goodbye's second passes too. */
void announce_printers(unsigned first, unsigned count, uint32_t ttl);

/* Printer `number` as a client is shown it. */
struct rr printer(unsigned number, uint32_t ttl);

/* In the notation of bytes(). */
const char *question_text(const char *owner, uint16_t type);
const char *option_text(enum llq_opcode opcode, unsigned error, uint64_t id, uint32_t lease);

/* With the message ID beef. */
struct bytes llq_request(const struct port *port, unsigned count, const char *questions,
                         const char *options);

/* What llqs_receive() says. The timers that are due run afterwards. */
bool offer(struct port *port, struct bytes message);

/* Sends a request for PRINTERS. */
void post(struct port *port, enum llq_opcode opcode, uint64_t id, uint32_t lease);

struct bytes take(struct port *port);

#define assert_silent(port) assert_int_equal((port)->arrived, (port)->taken)

/* The option of a well-formed message for its question at `index`. */
struct llq_option option_of(struct bytes message, size_t index);

/* The message ends with these options, and its header has no error. */
void assert_options(struct bytes message, const char *options);

/* These are for PRINTERS and LEASE_MAX, and return the LLQ-ID. The second leaves the ACK untaken.
 */
uint64_t get_challenge(struct port *port);
uint64_t shake_hands(struct port *port);

/* With no question, which RFC 8764 6.3 does not ask for. */
struct bytes acknowledgement_of(struct bytes event);

/* Takes an event and acknowledges it. */
struct bytes take_event(struct port *port);
