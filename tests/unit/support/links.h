/*
 * A test fixture: an mDNS engine on a few simulated links, and a log of the queries that it sends.
 * Only the test's main thread uses it.
 */
#pragma once

#include "mdns/querier/engine.h"
#include "support/clock.h"
#include "support/messages.h"

#define LINK_COUNT     4
#define LINK_COUNT_MAX 528 /* for a test that grows `links.tables` */

struct sent_query {
    msec_t at; /* as elapsed() */
    uint32_t link;
    enum ip_family family;
    struct bytes message;
};

struct links {
    struct link_tables tables;
    struct mdns_engine engine;
    size_t room[IP_FAMILIES]; /* on every link; at first, that of a 1,500-byte MTU */
    bool down[LINK_COUNT_MAX];
    struct sent_query sent[4096];
    size_t count;
    /* If set, this function gets each query, and `sent` stays empty. */
    void (*listener)(const struct sent_query *query);
};

extern struct links links;

extern const struct mdns_limits ample_limits;

/*
 * Starts the engine with `rate` query packets a second on each link, and with these cache limits.
 */
void links_start(unsigned rate, struct mdns_limits total);

/* Calls links_start() with a rate of 20 and `ample_limits`. */
int links_set_up(void **state);

/* Fails if a timer is left. */
int links_tear_down(void **state);

#define LINKS_TEST(title) TEST_WITH(title, links_set_up, links_tear_down)

/* For a test that calls links_start() itself. */
#define CUSTOM_LINKS_TEST(title) TEST_WITH(title, NULL, links_tear_down)

void set_link_up(uint32_t link, bool up);

/* Returns the number of query packets sent on the link. */
uint64_t packets_on(uint32_t link);

/* Delivers a message to the engine, from port 5353. */
void hear(uint32_t link, enum ip_family family, struct bytes message);

/* Delivers one response with these answers, over IPv4. */
void announce_on(uint32_t link, const struct rr *records, size_t count);

#define announce(...) announce_on(0, RECORDS(__VA_ARGS__))

/* Returns the number of live records in the cache. `owner` must be in lower case. */
size_t held_on(uint32_t link, const char *owner, uint16_t type);

#define held(owner, type) held_on(0, owner, type)

/* Marks a list of PTR records as complete, as if the link had just been asked for it. */
void mark_list_complete(uint32_t link, const char *owner);

/* Returns mdns_set_knows() for a name on link 0. */
enum mdns_knowledge knows(const char *owner, uint16_t type);

struct mdns_link_cache *cache_of(uint32_t link);
