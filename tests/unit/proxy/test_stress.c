/*
 * Worker threads answer through their reply caches while the main thread, acting as the control
 * thread, replaces and expires records, empties a link and reloads. No reply may mix two versions,
 * or be older than a change whose call has returned.
 *
 * Version V of the host has the TXT record "V V". Link 0 may cache only one record, so each version
 * evicts the one before. Each generation of the configuration has its own host zone, which shows in
 * the SRV record.
 */
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>

#include "proxy/compare.h"
#include "support/reply_caches.h"

#define WORKERS  3
#define VERSIONS 20000

#ifdef __SANITIZE_THREAD__
/* liburcu orders its own variables and allocations by means that the sanitizer cannot see. */
const char *__tsan_default_suppressions(void);
const char *__tsan_default_suppressions(void)
{
    return "race:urcu_qsbr_gp\n"
           "race:urcu_qsbr_wake_up_gp\n"
           "called_from_lib:liburcu-cds.so\n"
           "called_from_lib:liburcu-qsbr.so\n";
}
#endif

struct generation {
    struct proxy proxy;
    struct proxy_link links[LINK_COUNT];
};

static struct generation *_Atomic published;
static _Atomic msec_t clock_now;
static atomic_bool stopping;
static struct bytes queries[2];
static struct ip_addr client;

/* The oldest that a reply may show. Each is raised only once its change is complete. */
static atomic_uint min_version;
static atomic_uint min_generation;

static struct worker {
    pthread_t thread;
    struct reply_cache reply_cache;
    struct proxy_counters counters;
    atomic_uint answers[2];
    unsigned faults;
    _Alignas(CACHE_LINE) uint8_t memory[REPLY_CACHE_SIZE_MIN];
} workers[WORKERS];

static unsigned load_u32(const uint8_t *bytes)
{
    return (unsigned)load_u16(bytes) << 16 | load_u16(bytes + 2);
}

static bool is_fresh_text(const uint8_t *reply, size_t len, unsigned minimum)
{
    return load_u16(reply + 6) == 1 && reply[len - 9] == 8 &&
           memcmp(reply + len - 8, reply + len - 4, 4) == 0 && load_u32(reply + len - 4) >= minimum;
}

/* The SRV target ends the reply, and its last label is the generation's number. */
static bool is_fresh_service(const uint8_t *reply, size_t len, unsigned minimum)
{
    return load_u16(reply + 6) == 1 && reply[len - 6] == 4 && load_u32(reply + len - 5) >= minimum;
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct proxy_context context = campus.context;
    context.counters = &worker->counters;
    rcu_register_thread();
    for (unsigned turn = 0; !stopping; turn++) {
        uint8_t reply[DNS_UDP_MIN + DNS_NAME_HASH_STEP];
        struct proxy_miss miss;
        unsigned kind = turn % 2;
        unsigned minimum = kind ? min_generation : min_version;
        context.proxy = &published->proxy;
        size_t len = reply_cache_exchange(&worker->reply_cache, &context, queries[kind],
                                          &(struct reply_cache_path){&client, DNS_UDP_MIN, false},
                                          clock_now, reply, &miss);
        if (len > 0) {
            worker->faults += !(kind ? is_fresh_service : is_fresh_text)(reply, len, minimum);
            worker->answers[kind]++;
        }
        rcu_annotate_release(RCU_GRACE_PERIOD);
        rcu_quiescent_state();
        if (turn % 16 == 0)
            sched_yield();
    }
    rcu_unregister_thread();
    return NULL;
}

/* Publishes a new configuration, with the steps in the same order as in the daemon. */
static void reload(unsigned number)
{
    struct generation *old = published;
    struct generation *new = malloc(sizeof(*new));
    bool touched[LINK_COUNT] = {false};
    new->proxy = campus.proxy;
    new->proxy.links = memcpy(new->links, campus.links, sizeof(new->links));
    new->links[1].host_zone = (struct dns_name)DNS_NAME_LITERAL("\4....");
    store_u16(new->links[1].host_zone.wire + 1, (uint16_t)(number >> 16));
    store_u16(new->links[1].host_zone.wire + 3, (uint16_t)number);
    proxy_find_changed_links(old ? &old->proxy : &campus.proxy, &new->proxy, LINK_COUNT, touched);
    published = new;
    synchronize_rcu();
    rcu_annotate_acquire(RCU_GRACE_PERIOD);
    for (uint32_t link = 0; link < LINK_COUNT; link++) {
        assert_int_equal(touched[link], link == 1);
        if (touched[link])
            mdns_change_log_invalidate(&links.engine.change_log, link);
    }
    min_generation = number;
    free(old);
}

static bool all_have_answered(void)
{
    FOR_EACH(worker, workers) {
        if (worker->answers[0] < 1000 || worker->answers[1] < 1000)
            return false;
    }
    return true;
}

static void change(unsigned version)
{
    announce(RR("a.local", DNS_TXT, version % 7 ? 120 : 1, text("08 %08x %08x", version, version)));
    min_version = version;
    announce_on(1, RECORDS(RR("p._a._tcp.local", DNS_SRV, 120, "000000000277 <h.local>")));
    /* Enough other names to make the table grow under the readers. */
    announce_on(2, RECORDS(RR(text("h%u.local", version % 20000), DNS_A, 120, "(203.0.113.1)")));
    if (version % 70 == 0) {
        clock_now = sim.now + SECONDS(1);
        min_version = version + 1;
        advance(SECONDS(1));
    }
    if (version % 300 == 0)
        mdns_forget_link(&links.engine, 1, sim.now);
    if (version % 200 == 0)
        reload(version);
}

CAMPUS_TEST(no_reply_is_torn_or_older_than_a_published_change)
{
    cache_of(0)->limits.records = 1;
    client = *ip(CLIENT);
    clock_now = sim.now;
    const struct bytes asked[] = {
        bytes("beef 0000 0001 0000 0000 0000 <a." HOSTS "> 0010 0001"),
        bytes("beef 0000 0001 0000 0000 0000 <p._a._tcp." LAB "> 0021 0001")};
    for (size_t i = 0; i < ARRAY_LEN(asked); i++)
        queries[i] =
            (struct bytes){memcpy(malloc(asked[i].len), asked[i].data, asked[i].len), asked[i].len};
    reload(0);
    FOR_EACH(worker, workers) {
        reply_cache_init(&worker->reply_cache, worker->memory, sizeof(worker->memory));
        assert_int_equal(pthread_create(&worker->thread, NULL, work, worker), 0);
    }
    for (unsigned version = 1; version <= VERSIONS || !all_have_answered(); version++) {
        change(version);
        rcu_quiescent_state();
        if (version % 4 == 0)
            sched_yield();
    }
    stopping = true;
    FOR_EACH(worker, workers) {
        assert_int_equal(pthread_join(worker->thread, NULL), 0);
        assert_int_equal(worker->faults, 0);
        assert_true(counter_get(&worker->counters.memo_hits) > 0);
    }
    FOR_EACH(query, queries)
        free(query->data);
    free(published);
}
