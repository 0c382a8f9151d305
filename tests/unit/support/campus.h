/*
 * A proxy over the simulated links. Link 0 has the zones of RFC 8766 5.5; link 1 has LAB for
 * everything, and 198.51.100.64/26. Clients in 192.0.2.0/24 are allowed.
 */
#pragma once

#include "proxy/waiting.h"
#include "support/links.h"

#define SERVICES "Building 1.example.com"
#define HOSTS    "bldg-1.example.com"
#define REVERSE  "113.0.203.in-addr.arpa"
#define LAB      "lab.example.com"

/* RFC 8766 6.1. */
#define SOA(apex)                                                                           \
    RR(apex, DNS_SOA, 10,                                                                   \
       "<proxy1.example.net> <hostmaster.example.com> 00000000 00001c20 00000e10 00015180 " \
       "0000000a")

struct campus {
    struct proxy proxy;
    struct proxy_counters counters;
    struct proxy_context context;
    struct proxy_miss miss; /* the latest */
    struct upkeep upkeep;
    struct waiting_room *room;
};

extern struct campus campus;

int campus_set_up(void **state);
int campus_tear_down(void **state);

#define CAMPUS_TEST(title) TEST_WITH(title, campus_set_up, campus_tear_down)

#define assert_waits(counter, value) \
    assert_counter(waiting_room_counters(campus.room, 0)->counter, value)

void set_timing(struct mdns_timing timing);
void be_literal(void);

struct proxy_request request_from(const char *client, struct bytes message);

/* Over UDP without EDNS, from an allowed client. */
struct proxy_request request_for(const char *owner, uint16_t type);

/* The reply, which is empty on a miss. */
struct bytes reply_to(struct proxy_request request, enum proxy_if_unknown if_unknown);

#define ask(owner, type) reply_to(request_for(owner, type), PROXY_ASK)

/* An authoritative reply with exactly these answers. */
void check_answers(struct bytes reply, const struct rr *records, size_t count);

#define assert_answers(reply, ...) check_answers(reply, RECORDS(__VA_ARGS__))

void assert_nodata(struct bytes reply, const char *apex);

/* No records and no authority. */
void assert_error(struct bytes reply, enum dns_rcode rcode);
