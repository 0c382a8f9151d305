/*
 * The "campus" test fixture: a complete proxy over the simulated links of links.h, with helpers to
 * query it and to check its replies. Only the test's main thread may use it.
 *
 * Link 0 has the zones of the examples in RFC 8766 5.5. Link 1 has the zone LAB for both services
 * and hosts, and the subnet 198.51.100.64/26. Link 2 has the zone ANNEX. The group SCIENCE covers
 * those three links. Clients in 192.0.2.0/24 are allowed, and each link has the daemon's default
 * policy.
 */
#pragma once

#include "resolve/pending.h"
#include "resolve/usability_marks.h"
#include "support/links.h"

#define SERVICES "Building 1.example.com"
#define HOSTS    "bldg-1.example.com"
#define REVERSE  "113.0.203.in-addr.arpa"
#define LAB      "lab.example.com"
#define ANNEX    "annex.example.com"
#define SCIENCE  "Science.example.com"

#define CLIENT       "192.0.2.9"
#define OTHER_CLIENT "192.0.2.200"

/* The SOA record that each zone should have (RFC 8766 6.1). */
#define SOA(apex)                                                                           \
    RR(apex, DNS_SOA, 10,                                                                   \
       "<proxy1.example.net> <hostmaster.example.com> 00000000 00001c20 00000e10 00015180 " \
       "0000000a")

struct campus {
    struct proxy proxy;
    struct proxy_link links[LINK_COUNT];
    struct proxy_counters counters;
    struct proxy_context context;
    struct proxy_miss miss; /* from the latest call of reply_to() */
    struct prefetch prefetch;
    struct usability_marks *usability_marks;
    struct pending_table *pending;
};

extern struct campus campus;

/* Builds the fixture. `rate` is each link's limit on mDNS query packets per second. */
void campus_start(unsigned rate);

/* The set-up and tear-down functions for cmocka. The rate is 20. */
int campus_set_up(void **state);
int campus_tear_down(void **state);

#define CAMPUS_TEST(title) TEST_WITH(title, campus_set_up, campus_tear_down)

/* Tears the fixture down and sets it up again, for a test that needs a fresh one. */
void campus_restart(void);

/* Checks a counter of the pending table for link 0. */
#define assert_pending_counter(counter, value) \
    assert_counter(pending_table_counters(campus.pending, 0)->counter, value)

/* Sets the timing of both the proxy and the mDNS engine. */
void set_timing(struct mdns_timing timing);

/* Switches to the timing of RFC 8766 5.6 as written; see `struct mdns_timing`. */
void use_literal_timing(void);

/* Replaces `set` with one prefix, such as "192.0.2.0/24". */
void set_prefix(struct prefix_set *set, const char *written);

/* Sets a link's allow list or deny list to one service type, such as "_ipp._tcp.local". */
void allow_only(uint32_t link, const char *type);
void deny(uint32_t link, const char *type);

/* Reads a counter of the background queries on link 0. */
#define background_count(counter) \
    counter_get(&mdns_background_counters(&campus.prefetch.background, 0)->counter)

/* Parses and counts `message` as a UDP query from the address `client`. */
struct proxy_request request_from(const char *client, struct bytes message);

/* A query from CLIENT over UDP, without EDNS. */
struct proxy_request request_for(const char *owner, uint16_t type);

/* A query from CLIENT over UDP, with EDNS. */
struct proxy_request edns_request_for(const char *owner, uint16_t type, uint16_t udp_size);

/* Calls the answer function once. The reply is empty on a miss, and no link is asked. */
struct bytes reply_to(struct proxy_request request, enum proxy_if_unknown if_unknown);

#define ask(owner, type) reply_to(request_for(owner, type), PROXY_ASK)

/* Checks that the reply is authoritative and has exactly these answers. */
void check_answers(struct bytes reply, const struct rr *records, size_t count);

#define assert_answers(reply, ...) check_answers(reply, RECORDS(__VA_ARGS__))

/* Checks that the reply is NODATA, with the SOA of `apex`. */
void assert_nodata(struct bytes reply, const char *apex);

/* Checks that the reply is an error with this Extended DNS Error (RFC 8914 2). */
void assert_ede(struct bytes reply, enum dns_rcode rcode, uint16_t code, const char *reason);

/* Checks that the reply has this RCODE, no AA bit, and no answer or authority records. */
void assert_error(struct bytes reply, enum dns_rcode rcode);
