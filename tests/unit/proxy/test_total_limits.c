/* The limits that only many links together can reach. */
#include "support/campus.h"

#define MANY_LINKS 128

static struct mdns_engine engine;
static struct upkeep upkeep;
static struct waiting_room *room;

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
    unsigned rates[MANY_LINKS];
    FOR_EACH(rate, rates)
        *rate = 1;
    rcu_register_thread();
    clock_reset();
    assert_true(mdns_engine_init(&engine, &sim.timers, &io, rates, MANY_LINKS, ample_limits));
    proxy = (struct proxy){.links = settings, .timing = MDNS_TIMING_DEFAULT};
    context = (struct proxy_context){.proxy = &proxy,
                                     .cache = engine.cache,
                                     .notes = engine.notes,
                                     .counters = &campus.counters,
                                     .journal = engine.journal};
    assert_true(upkeep_init(&upkeep, &context, &engine, MANY_LINKS));
    room = waiting_room_new(&upkeep, MANY_LINKS);
    return room == NULL;
}

static int tear_down(void **state UNUSED)
{
    waiting_room_free(room, sim.now);
    upkeep_free(&upkeep);
    mdns_engine_free(&engine);
    rcu_unregister_thread();
    return timers_next(&sim.timers) != MSEC_NEVER;
}

#define LIMITS_TEST(title) TEST_WITH(title, set_up, tear_down)

static size_t waiting;

static void on_done(struct wait *wait UNUSED, enum proxy_if_unknown how UNUSED, msec_t now UNUSED)
{
    waiting--;
}

/* How many places a client gets on all links together. */
static size_t take_places(const char *client)
{
    static struct wait waits[WAIT_PLACES + 1];
    struct proxy_question question = {.type = DNS_A, .name = *name("a.local")};
    const struct ip_addr *addr = ip(client);
    size_t before = waiting;
    for (; question.link < MANY_LINKS; question.link++) {
        for (size_t earlier = SIZE_MAX; earlier != waiting;) {
            earlier = waiting++;
            assert_in_range(earlier, 0, WAIT_PLACES);
            waits[earlier].done = on_done;
            wait_start(room, &waits[earlier], &question, addr, sim.now);
        }
    }
    return waiting - before;
}

LIMITS_TEST(one_client_gets_half_of_all_places_and_many_no_more_than_all)
{
    assert_int_equal(take_places("192.0.2.1"), WAIT_PLACES / 2);
    assert_int_equal(take_places("192.0.2.2"), WAIT_PLACES / 4);
    for (int i = 3; i < 40; i++)
        take_places(text("192.0.2.%d", i));
    assert_in_range(waiting, WAIT_PLACES - MANY_LINKS, WAIT_PLACES);
    advance(SECONDS(6));
    assert_int_equal(waiting, 0);
}

LIMITS_TEST(links_with_many_errands_leave_places_for_another)
{
    for (uint32_t link = 1; link <= 36; link++) {
        for (int i = 0; i < MDNS_ERRANDS_PER_LINK; i++)
            mdns_follow_up(&upkeep.errands, link, name(text("%d.local", i)), DNS_A, sim.now);
    }
    assert_in_range(upkeep.errands.count, MDNS_ERRANDS - MDNS_ERRANDS_PER_LINK, MDNS_ERRANDS - 1);
    assert_true(mdns_refresh(&upkeep.errands, 0, name("a.local"), DNS_A, sim.now));
}

LIMITS_TEST(a_full_shelf_of_notes_takes_from_the_links_that_have_most)
{
    const struct mdns_cache *shelf = engine.notes.shelves[MDNS_CHEAP];
    uint64_t total = 0;
    for (uint32_t link = 0; link < 36; link++) {
        for (int i = 0; i < (link == 0 ? 1 : MDNS_NOTES_PER_LINK); i++)
            mdns_note_put(&engine.notes, MDNS_SILENT, MDNS_CHEAP, link, name(text("%d.local", i)),
                          DNS_A, 10, sim.now);
    }
    for (uint32_t link = 0; link < MANY_LINKS; link++)
        total += counter_get(&mdns_cache_link(shelf, link)->counters.records);
    assert_int_equal(total, MDNS_NOTES);
    assert_counter(mdns_cache_link(shelf, 0)->counters.records, 1);
}
