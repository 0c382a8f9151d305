/* The reply cache gives the same replies as the answer function, and stores only useful ones. */
#include "proxy/reply_cache.h"

#include "net/checksum.h"
#include "support/devices.h"
#include "support/keys.h"
#include "support/reply_caches.h"

#define HOST "host-1." HOSTS

static struct prng prng;
static uint32_t instances; /* how many there may be on a link */
static uint32_t work_limit;
static size_t costly; /* queries that exceeded `work_limit` */

#define PICK(array) ((array)[prng_below(&prng, ARRAY_LEN(array))])

static struct rr random_record(void)
{
    static const uint32_t ttls[] = {0, 3, 12, 40, 120, 4500, 4500, 4500};
    static const char *const addresses[] = {"203.0.113.1", "10.0.0.1", "169.254.0.1",
                                            "2001:db8::1", "fd00::1",  "fe80::1"};
    uint32_t ttl = PICK(ttls);
    const char *instance = text("P%u." IPP "local", prng_below(&prng, instances));
    const char *host = text("h%u.local", prng_below(&prng, 3));
    uint32_t pick = prng_below(&prng, ARRAY_LEN(addresses));
    switch (prng_below(&prng, 12)) {
    case 0:
    case 1:
    case 2:
        return RR(IPP "local", DNS_PTR, ttl, text("<%s>", instance));
    case 3:
    case 4:
        return UNIQUE(instance, DNS_SRV, ttl, text("000000000277 <%s>", host));
    case 5:
    case 6:
        return UNIQUE(instance, DNS_TXT, ttl,
                      text("%02x %s", 45 * pick + 1, repeat("78", 45 * pick + 1)));
    case 7:
        return UNIQUE("alias.local", DNS_CNAME, ttl, text("<%s>", pick ? host : IPP "local"));
    case 8:
        return UNIQUE(host, DNS_NSEC, ttl, text("<%s> 00 01 40", host));
    default:
        return (struct rr){host, pick < 3 ? DNS_A : DNS_AAAA, pick % 2 ? DNS_IN : CLASS_FLUSH, ttl,
                           text("(%s)", addresses[pick])};
    }
}

static struct bytes random_query(void)
{
    static const struct {
        const char *owner;
        uint16_t type;
    } questions[] = {
        {IPP SERVICES, DNS_PTR},
        {IPP LAB, DNS_PTR},
        {IPP SCIENCE, DNS_PTR},
        {"p0." IPP LAB, DNS_ANY},
        {"p1." IPP LAB, DNS_SRV},
        {"p1." IPP SERVICES, DNS_SRV},
        {"p2." IPP LAB, DNS_TXT},
        {"h0." HOSTS, DNS_A},
        {"h0." HOSTS, DNS_AAAA},
        {"h1." LAB, DNS_ANY},
        {"h1." LAB, DNS_NSEC},
        {"alias." LAB, DNS_A},
        {"alias." HOSTS, DNS_PTR},
        {LAB, DNS_SOA},
        {"example.org", DNS_A},
        {IPP SERVICES, DNS_ANY},
        {"alias." HOSTS, DNS_CNAME},
        {"none." LAB, DNS_A},
        {"_no._tcp." SCIENCE, DNS_PTR},
        {"_no._tcp." LAB, DNS_PTR},
        {"h0." HOSTS, 99},
        {"h0." HOSTS, DNS_NSEC3},
        {"p1." IPP LAB, DNS_A},
    };
    static const char *const opts[] = {NULL,
                                       NULL,
                                       "0200 00000000 []",
                                       "04d0 00008000 []",
                                       "0200 00008000 []",
                                       "1000 00000000 [000a [0102030405060708]]",
                                       "0000 00000000 []",
                                       "02bc 00000000 []",
                                       "04d0 00010000 []"};
    uint32_t which = prng_below(&prng, ARRAY_LEN(questions));
    const char *opt = PICK(opts);
    struct bytes query =
        bytes("%04x %04x 0001 0000 0000 %04x <%s> %04x 0001 %s", prng_below(&prng, 65536),
              prng_below(&prng, 0x800), opt != NULL, questions[which].owner, questions[which].type,
              opt ? text("00 0029 %s", opt) : "");
    for (uint8_t *at = query.data + DNS_HEADER_LEN; *at; at++)
        *at ^= *at >= 'a' && prng_below(&prng, 2) ? 0x20 : 0;
    return prng_below(&prng, 20) ? query : bytes_mutate(query, &prng);
}

static void on_done(struct pending_query *pending, enum proxy_if_unknown how UNUSED,
                    msec_t now UNUSED)
{
    pending->done = NULL;
}

/* Starts the pending query or the prefetch, as the control thread would. */
static void handle_miss(const struct proxy_miss *miss, size_t len, const struct ip_addr *client)
{
    static struct pending_query pending_queries[8];
    struct pending_query *pending = &PICK(pending_queries);
    if (len == 0 && !pending->done) {
        *pending = (struct pending_query){.done = on_done};
        pending_query_start(campus.pending, pending, &miss->question, client, sim.now);
    } else if (len > 0 && miss->prefetch) {
        prefetch_question(&campus.prefetch, &miss->question, client, sim.now);
    }
}

/* Answers from a second reply cache with no work limit, and hands the entry on, as the builder
 * does. */
static size_t build_costly(const struct proxy_context *context, struct bytes query,
                           const struct reply_cache_path *path, uint8_t *reply,
                           struct proxy_miss *miss)
{
    static _Alignas(CACHE_LINE) uint8_t entry[DNS_MESSAGE_MAX];
    struct proxy_request request;
    costly++;
    assert_true(proxy_parse(query.data, query.len, path->client, path->stream, &request));
    size_t len =
        reply_cache_answer(&second_reply_cache, context, &request, sim.now, reply, path->cap, miss);
    if (reply_cache_export(&second_reply_cache, entry, sizeof(entry)) > 0)
        reply_cache_import(&reply_cache, context->proxy, &request, path->cap, entry);
    return len;
}

/* Checks that the reply cache and the answer function give the same bytes and counts. */
static void compare(struct bytes query, const struct reply_cache_path *path)
{
    static uint8_t cached[DNS_MESSAGE_MAX + DNS_NAME_HASH_STEP];
    static uint8_t direct[DNS_MESSAGE_MAX];
    struct proxy_counters counted = {0};
    struct proxy_counters expected = {0};
    struct proxy_context context = campus.context;
    struct proxy_request request;
    struct proxy_miss miss = {0};
    struct proxy_miss unused;
    context.counters = &counted;
    context.work_limit = work_limit;
    size_t len = reply_cache_exchange(&reply_cache, &context, query, path, sim.now, cached, &miss);
    context.work_limit = 0;
    if (len == 0 && miss.lack == PROXY_LACKS_TIME)
        len = build_costly(&context, query, path, cached, &miss);
    counter_add(&campus.counters.memo_hits, counted.memo_hits);
    counted.memo_hits = counted.memo_fills = 0;

    context.counters = &expected;
    bool is_query =
        proxy_accept(&context, query.data, query.len, path->client, path->stream, &request);
    assert_int_equal(len, is_query ? proxy_answer(&context, &request, PROXY_ASK, sim.now, direct,
                                                  path->cap, &unused)
                                   : 0);
    assert_memory_equal(cached, direct, len);
    assert_memory_equal(&counted, &expected, sizeof(counted));
    if (is_query)
        handle_miss(&miss, len, path->client);
}

static void run(uint64_t seed)
{
    static const char *const clients[] = {CLIENT, CLIENT, OTHER_CLIENT, OTHER_CLIENT, "8.8.8.8"};
    static const size_t caps[] = {1472, 1472, 900, DNS_MESSAGE_MAX};
    static const msec_t pauses[] = {0, 1, 150, 400, 999, 1000, 3000, 20000};
    prng.state = seed;
    instances = seed > 8 ? 60 : 6;
    work_limit = seed > 6 ? 20 : 0;
    costly = 0;
    if (seed % 2) {
        set_prefix(&campus.links[0].policy.realms[IP_V4], "192.0.2.0/25");
        set_prefix(&campus.links[1].policy.clients, "192.0.2.128/25");
    }
    if (seed % 4 == 0 || seed % 5 == 0) {
        add_key(&campus.proxy.keys, bytes(EXAMPLE_SECRET));
        campus.context.signatures = &test_store;
        campus.context.maker = &test_maker;
    }
    if (seed % 3 == 0)
        use_literal_timing();
    size_t rounds = seed > 8 ? 150 : 400;
    for (size_t round = 0; round < rounds; round++) {
        /* Every 50th round may make more changes than the change log holds. */
        for (uint32_t left = prng_below(&prng, round % 50 ? 3 : 200); left > 0; left--)
            announce_on(prng_below(&prng, 2), RECORDS(random_record(), random_record()));
        advance(PICK(pauses));
        links.count = 0;
        for (int i = 0; i < 80; i++) {
            size_t cap = PICK(caps);
            compare(random_query(),
                    &(struct reply_cache_path){ip(PICK(clients)), cap, cap == DNS_MESSAGE_MAX});
        }
    }
    assert_in_range(counter_get(&campus.counters.memo_hits), 5 * rounds, 80 * rounds);
    assert_true(work_limit == 0 || costly > 100);
    work_limit = 0;
}

TEST(the_reply_cache_and_the_answer_function_agree)
{
    for (uint64_t seed = 1; seed <= 13; seed++) {
        reply_cache_set_up(NULL);
        run(seed);
        assert_int_equal(campus_tear_down(NULL), 0);
    }
}

/* Returns the number of answers, or SIZE_MAX on a miss. */
static size_t ask_reply_cache(const char *owner, uint16_t type)
{
    static uint8_t reply[DNS_MESSAGE_MAX + DNS_NAME_HASH_STEP];
    struct reply_cache_path path = {ip(CLIENT), 1472, false};
    struct proxy_miss miss;
    struct bytes query = bytes("beef 0000 0001 0000 0000 0000 <%s> %04x 0001", owner, type);
    size_t len =
        reply_cache_exchange(&reply_cache, &campus.context, query, &path, sim.now, reply, &miss);
    if (len > 0 && miss.prefetch)
        prefetch_question(&campus.prefetch, &miss.question, path.client, sim.now);
    return len > 0 ? load_u16(reply + 6) : SIZE_MAX;
}

static bool is_hit(const char *owner, uint16_t type)
{
    uint64_t before = counter_get(&campus.counters.memo_hits);
    ask_reply_cache(owner, type);
    return counter_get(&campus.counters.memo_hits) > before;
}

REPLY_CACHE_TEST(a_busy_list_stays_fresh_and_is_seldom_rebuilt)
{
    struct device *first = add_devices(3, (struct traits){0});
    device_announce(first);
    mark_list_complete(0, IPP "local");
    for (int second = 0; second < 600; second++) {
        size_t answers = ask_reply_cache(IPP SERVICES, DNS_PTR);
        assert_in_range(answers, second < 10 ? 1 : 3, 3);
        advance(SECONDS(1));
    }
    assert_in_range(counter_get(&campus.counters.memo_fills), 1, 20);
}

REPLY_CACHE_TEST(names_that_do_not_exist_evict_nothing)
{
    device_announce(add_device((struct traits){0}));
    for (uint32_t link = 0; link < 3; link++)
        mark_list_complete(link, IPP "local");
    assert_int_equal(ask_reply_cache(HOST, DNS_A), 1);
    assert_int_equal(ask_reply_cache(IPP SCIENCE, DNS_PTR), 1);
    assert_int_equal(ask_reply_cache("Printer 1." IPP SERVICES, DNS_A), 0);
    for (int i = 0; i < 20000; i++) {
        ask_reply_cache(text("x%d." HOSTS, i), DNS_A);
        ask_reply_cache(text("_x%d._tcp." SERVICES, i), DNS_A);
        ask_reply_cache(HOST, (uint16_t)(300 + i));
    }
    assert_true(counter_get(&campus.counters.memo_fills) > 20000);
    assert_true(is_hit(HOST, DNS_A));
    assert_true(is_hit(IPP SCIENCE, DNS_PTR));
    assert_true(is_hit("Printer 1." IPP SERVICES, DNS_A));
}

REPLY_CACHE_TEST(rare_types_that_an_alias_answers_evict_nothing)
{
    announce(RR("alias.local", DNS_CNAME, 4500, "<elsewhere.local>"));
    assert_int_equal(ask_reply_cache("alias." HOSTS, DNS_A), 1);
    for (uint16_t type = 300; type < 5000; type++)
        assert_int_equal(ask_reply_cache("alias." HOSTS, type), 1);
    assert_true(is_hit("alias." HOSTS, DNS_A));
}

REPLY_CACHE_TEST(a_cached_denial_ends_when_a_device_points_to_the_name)
{
    mdns_ncache_put(&links.engine.ncache, MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES, 0,
                    name("host-1.local"), DNS_A, 10, sim.now);
    assert_int_equal(ask_reply_cache(HOST, DNS_A), 0);
    assert_true(is_hit(HOST, DNS_A));
    announce(RR("p." IPP "local", DNS_SRV, 120, "000000000277 <host-1.local>"));
    assert_int_equal(ask_reply_cache(HOST, DNS_A), SIZE_MAX);
}

REPLY_CACHE_TEST(a_group_answer_outlasts_other_changes_and_ends_with_one_on_any_link)
{
    device_announce(add_device((struct traits){0}));
    for (uint32_t link = 0; link < 3; link++)
        mark_list_complete(link, IPP "local");
    assert_int_equal(ask_reply_cache(IPP SCIENCE, DNS_PTR), 1);
    for (int i = 0; i < 200; i++)
        announce_on(2, RECORDS(RR("elsewhere.local", DNS_A, 120, text("0a0000%02x", i))));
    assert_true(is_hit(IPP SCIENCE, DNS_PTR));
    announce_on(2, RECORDS(RR(IPP "local", DNS_PTR, 4500, "<New." IPP "local>")));
    assert_int_equal(ask_reply_cache(IPP SCIENCE, DNS_PTR), 2);
}

/* A reload that changes only a group invalidates no link, but only the log of all links. */
REPLY_CACHE_TEST(an_answer_from_one_link_of_a_group_ends_when_a_reload_changes_the_group)
{
    uint32_t members[] = {0, 1};
    struct proxy_group group = {.zone = *name(SCIENCE), .links = members, .link_count = 1};
    campus.proxy.groups = &group;
    for (uint32_t link = 0; link < 2; link++) {
        announce_on(link, RECORDS(RR(IPP "local", DNS_PTR, 4500, "<P." IPP "local>")));
        mark_list_complete(link, IPP "local");
    }
    assert_int_equal(ask_reply_cache(IPP SCIENCE, DNS_PTR), 1);
    advance(100);
    assert_int_equal(ask_reply_cache(IPP SCIENCE, DNS_PTR), 1);
    assert_true(is_hit(IPP SCIENCE, DNS_PTR));
    group.link_count = 2;
    mdns_change_log_invalidate(&links.engine.change_log, MDNS_ALL_LINKS);
    assert_int_equal(ask_reply_cache(IPP SCIENCE, DNS_PTR), 2);
}

REPLY_CACHE_TEST(a_refresh_or_a_change_elsewhere_rebuilds_nothing)
{
    struct device *device = add_device((struct traits){0});
    for (int i = 0; i < 200; i++) {
        device_announce(device);
        announce_on(1, RECORDS(RR("host-1.local", DNS_A, 120, text("0a0000%02x", i))));
        advance(100);
        assert_int_equal(ask_reply_cache(HOST, DNS_A), 1);
    }
    assert_counter(campus.counters.memo_fills, 1);
}

REPLY_CACHE_TEST(a_full_reply_cache_evicts_its_oldest_replies)
{
    for (uint32_t i = 0; i < 2000; i++)
        announce(RR(text("h%u.local", i), DNS_TXT, 4500,
                    text("%02x %s", i % 255 + 1, repeat("61", i % 255 + 1))));
    for (uint32_t i = 0; i < 30000; i++) {
        uint32_t host = prng_below(&prng, i % 2 ? 2000 : 20);
        compare(bytes("beef 0000 0001 0000 0000 0000 <h%u." HOSTS "> 0010 0001", host),
                &(struct reply_cache_path){ip(CLIENT), 1472, false});
    }
    assert_in_range(counter_get(&campus.counters.memo_hits), 12000, 20000);
}

REPLY_CACHE_TEST(a_partial_answer_is_cached_with_its_extended_error_for_each_kind_of_query)
{
    static _Alignas(CACHE_LINE) uint8_t memory[32U << 20];
    static const char *const endings[] = {
        "0000 <" IPP SERVICES "> 000c 0001",
        "0001 <" IPP SERVICES "> 000c 0001 00 0029 04d0 00000000 []",
        "0001 <" IPP SERVICES "> 000c 0001 00 0029 04d0 00008000 []",
    };
    reply_cache_init(&reply_cache, memory, sizeof(memory));
    for (uint32_t i = 0; i < 2000; i++)
        announce(RR(IPP "local", DNS_PTR, 4500, text("<%s %u." IPP "local>", repeat("p", 40), i)));
    mark_list_complete(0, IPP "local");
    prefetch_on_link(&campus.prefetch, 0, name(IPP "local"), DNS_PTR, sim.now);
    for (int round = 0; round < 3; round++) {
        for (unsigned flags = 0; flags <= DNS_RD; flags += DNS_RD) {
            FOR_EACH(ending, endings)
                compare(bytes("beef %04x 0001 0000 0000 %s", flags, *ending),
                        &(struct reply_cache_path){ip(CLIENT), DNS_MESSAGE_MAX, true});
        }
    }
    /* RD matters only with DO, so the 18 queries are of four kinds. */
    assert_counter(campus.counters.memo_hits, 18 - 4);
}
