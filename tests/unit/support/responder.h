/*
 * A test fixture: an mDNS responder on simulated links, and a log of the packets that it sends.
 * Only the test's main thread uses it.
 */
#pragma once

#include "mdns/responder/publisher.h"
#include "support/clock.h"
#include "support/messages.h"

#define RESPONDER_RATE 100

#define BROWSE "b._dns-sd._udp.local"
#define ONE    RR(BROWSE, DNS_PTR, 4500, "<One.example>")
#define TWO    RR(BROWSE, DNS_PTR, 4500, "<Two.example>")

/* Questions for BROWSE, in the notation of bytes(). */
#define QM "<" BROWSE "> 000c 0001"
#define QU "<" BROWSE "> 000c 8001"

/* The links' subnets are 192.0.2.0/24 and fe80::/64. */
#define ALICE "192.0.2.10"
#define BOB   "192.0.2.11"

struct sent_response {
    msec_t at; /* as elapsed() */
    uint32_t link;
    enum ip_family family;
    bool unicast;
    struct ip_endpoint to; /* only if `unicast` */
    struct bytes message;
};

struct responding {
    struct mdns_responder *responder;
    struct mdns_publisher publisher; /* of publish() and withdraw() */
    size_t room[IP_FAMILIES];        /* on every link; at first, that of a 1,500-byte MTU */
    struct sent_response sent[32768];
    size_t count;
};

extern struct responding responding;

void responder_start(uint32_t link_count);

/* Calls responder_start() with two links. */
int responder_set_up(void **state);

/* Fails if a timer is left. */
int responder_tear_down(void **state);

#define RESPONDER_TEST(title) TEST_WITH(title, responder_set_up, responder_tear_down)

#define assert_responder(counter, value) \
    assert_counter(mdns_responder_counters(responding.responder, 0)->counter, value)
#define assert_answers(index, ...) \
    assert_section(responding.sent[index].message, DNS_ANSWER, RECORDS(__VA_ARGS__))

struct mdns_rr mdns_rr_of(struct rr record);

bool publish_on(uint32_t link, struct rr record);
void withdraw_on(uint32_t link, struct rr record);

#define publish(record)  publish_on(0, record)
#define withdraw(record) withdraw_on(0, record)

/* Publishes `count` PTR records of BROWSE, of which about 20 fit a packet. */
void publish_many(unsigned count);

struct rr with_ttl(struct rr record, uint32_t ttl);

void forget_sent(void);

/* Runs until no timer is left, and forgets what was sent. */
void settle(void);

/* Returns the total number of answers in the packets that were sent. */
size_t answers_sent(void);

/*
 * Delivers a message on link 0. `source` is "ADDRESS" or "ADDRESS@PORT". A `destination` of NULL
 * means the mDNS group.
 */
void receive_at(const char *destination, const char *source, struct bytes message);

#define receive(source, message) receive_at(NULL, source, message)

/* Builds a message with these answers, and with one question unless `question` is NULL. */
struct bytes message_of(uint16_t flags, const char *question, const struct rr *answers,
                        size_t count);

#define query(question)              message_of(0, question, NULL, 0)
#define query_knowing(question, ...) message_of(0, question, RECORDS(__VA_ARGS__))
#define response(...)                message_of(DNS_QR | DNS_AA, NULL, RECORDS(__VA_ARGS__))
