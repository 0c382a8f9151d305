/* The limits that only many links together can reach. */
#include "support/campus.h"

#define MANY_LINKS 128

static struct mdns_engine engine;
static struct prefetch prefetch;
static struct pending_table *pending;

static size_t no_room(void *context UNUSED, uint32_t link UNUSED, enum ip_family family UNUSED)
{
    return 0;
}

static int set_up(void **state UNUSED)
{
    static const struct mdns_io io = {.room = no_room};
    static struct proxy_link settings[MANY_LINKS];
    static struct proxy proxy;
    static struct proxy_context context;
    static struct link_tables tables;
    link_tables_init(&tables, MANY_LINKS);
    rcu_register_thread();
    clock_reset();
    assert_true(mdns_engine_init(&engine, &sim.timers, &io, &tables, ample_limits));
    proxy = (struct proxy){.links = settings, .timing = MDNS_TIMING_DEFAULT};
    context = (struct proxy_context){.proxy = &proxy,
                                     .cache = engine.cache,
                                     .ncache = engine.ncache,
                                     .counters = &campus.counters,
                                     .change_log = &engine.change_log};
    assert_true(prefetch_init(&prefetch, &context, &engine));
    pending = pending_table_new(&prefetch);
    return pending == NULL;
}

static int tear_down(void **state UNUSED)
{
    pending_table_free(pending, sim.now);
    prefetch_free(&prefetch);
    mdns_engine_free(&engine);
    rcu_unregister_thread();
    return timers_next(&sim.timers) != MSEC_NEVER;
}

#define LIMITS_TEST(title) TEST_WITH(title, set_up, tear_down)

static size_t waiting;

static void on_done(struct pending_query *query UNUSED, enum proxy_if_unknown how UNUSED,
                    msec_t now UNUSED)
{
    waiting--;
}

/* Starts queries on every link until they are refused. Returns how many slots the client got. */
static size_t take_slots(const char *client)
{
    static struct pending_query queries[PENDING_SLOTS + 1];
    struct proxy_question question = {.type = DNS_A, .name = *name("a.local")};
    const struct ip_addr *addr = ip(client);
    size_t before = waiting;
    for (; question.link < MANY_LINKS; question.link++) {
        for (size_t earlier = SIZE_MAX; earlier != waiting;) {
            earlier = waiting++;
            assert_in_range(earlier, 0, PENDING_SLOTS);
            queries[earlier].done = on_done;
            pending_query_start(pending, &queries[earlier], &question, addr, sim.now);
        }
    }
    return waiting - before;
}

LIMITS_TEST(one_client_gets_half_of_all_slots_and_many_no_more_than_all)
{
    assert_int_equal(take_slots("192.0.2.1"), PENDING_SLOTS / 2);
    assert_int_equal(take_slots("192.0.2.2"), PENDING_SLOTS / 4);
    for (int i = 3; i < 40; i++)
        take_slots(text("192.0.2.%d", i));
    assert_in_range(waiting, PENDING_SLOTS - MANY_LINKS, PENDING_SLOTS);
    advance(SECONDS(6));
    assert_int_equal(waiting, 0);
}

LIMITS_TEST(links_with_many_background_queries_leave_slots_for_another_link)
{
    for (uint32_t link = 1; link <= 36; link++) {
        for (int i = 0; i < MDNS_BACKGROUND_QUERIES_PER_LINK; i++)
            mdns_follow_up(&prefetch.background, link, name(text("%d.local", i)), DNS_A, sim.now);
    }
    assert_in_range(prefetch.background.count,
                    MDNS_BACKGROUND_QUERIES - MDNS_BACKGROUND_QUERIES_PER_LINK,
                    MDNS_BACKGROUND_QUERIES - 1);
    assert_true(mdns_refresh(&prefetch.background, 0, name("a.local"), DNS_A, sim.now));
}

LIMITS_TEST(a_full_ncache_partition_evicts_from_the_links_that_have_most)
{
    const struct mdns_cache *partition = engine.ncache.partitions[MDNS_NCACHE_OTHER_NAMES];
    uint64_t total = 0;
    for (uint32_t link = 0; link < 36; link++) {
        for (int i = 0; i < (link == 0 ? 1 : MDNS_NCACHE_ENTRIES_PER_LINK); i++)
            mdns_ncache_put(&engine.ncache, MDNS_NCACHE_NEGATIVE, MDNS_NCACHE_OTHER_NAMES, link,
                            name(text("%d.local", i)), DNS_A, 10, sim.now);
    }
    for (uint32_t link = 0; link < MANY_LINKS; link++)
        total += counter_get(&mdns_cache_link(partition, link)->counters.records);
    assert_int_equal(total, MDNS_NCACHE_ENTRIES);
    assert_counter(mdns_cache_link(partition, 0)->counters.records, 1);
}
