/*
 * A proxy over the simulated links. Link 0 has the zones of RFC 8766 5.5; link 1 has LAB for
 * everything, and 198.51.100.64/26; link 2 has ANNEX. The group SCIENCE has these three. Clients in
 * 192.0.2.0/24 are allowed, and each policy is the daemon's default.
 */
#pragma once

#include "resolve/pending.h"
#include "support/links.h"

#define SERVICES "Building 1.example.com"
#define HOSTS    "bldg-1.example.com"
#define REVERSE  "113.0.203.in-addr.arpa"
#define LAB      "lab.example.com"
#define ANNEX    "annex.example.com"
#define SCIENCE  "Science.example.com"

#define CLIENT       "192.0.2.9"
#define OTHER_CLIENT "192.0.2.200"

/* RFC 8766 6.1. */
#define SOA(apex)                                                                           \
    RR(apex, DNS_SOA, 10,                                                                   \
       "<proxy1.example.net> <hostmaster.example.com> 00000000 00001c20 00000e10 00015180 " \
       "0000000a")

struct campus {
    struct proxy proxy;
    struct proxy_link links[LINK_COUNT];
    struct proxy_counters counters;
    struct proxy_context context;
    struct proxy_miss miss; /* the latest */
    struct prefetch prefetch;
    struct pending_table *room;
};

extern struct campus campus;

void campus_start(unsigned rate);

/* A rate of 20. */
int campus_set_up(void **state);
int campus_tear_down(void **state);

#define CAMPUS_TEST(title) TEST_WITH(title, campus_set_up, campus_tear_down)

/* For a test that tries several campuses. */
void campus_restart(void);

#define assert_waits(counter, value) \
    assert_counter(pending_table_counters(campus.room, 0)->counter, value)

void set_timing(struct mdns_timing timing);
void be_literal(void);

void set_prefix(struct prefix_set *set, const char *written);

/* A link's policy may have one type of each kind, such as "_ipp._tcp.local". */
void allow_only(uint32_t link, const char *type);
void deny(uint32_t link, const char *type);

#define background_count(counter) counter_get(&campus.prefetch.background.counters[0].counter)

struct proxy_request request_from(const char *client, struct bytes message);

/* Over UDP without EDNS, from an allowed client. */
struct proxy_request request_for(const char *owner, uint16_t type);

struct proxy_request edns_request_for(const char *owner, uint16_t type, uint16_t udp_size);

/* The reply, which is empty on a miss. */
struct bytes reply_to(struct proxy_request request, enum proxy_if_unknown if_unknown);

#define ask(owner, type) reply_to(request_for(owner, type), PROXY_ASK)

/* An authoritative reply with exactly these answers. */
void check_answers(struct bytes reply, const struct rr *records, size_t count);

#define assert_answers(reply, ...) check_answers(reply, RECORDS(__VA_ARGS__))

void assert_nodata(struct bytes reply, const char *apex);

/* An error in reply to EDNS, with this Extended DNS Error (RFC 8914 2). */
void assert_ede(struct bytes reply, enum dns_rcode rcode, uint16_t code, const char *reason);

/* No records and no authority. */
void assert_error(struct bytes reply, enum dns_rcode rcode);
