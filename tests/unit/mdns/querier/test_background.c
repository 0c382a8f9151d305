#include "mdns/querier/background.h"

#include "support/links.h"

static struct mdns_background background;
static unsigned answers;

static void on_followed_up(struct mdns_background *owner UNUSED,
                           const struct mdns_subject *subject UNUSED, msec_t now UNUSED)
{
    answers++;
}

static int set_up(void **state)
{
    links_set_up(state);
    answers = 0;
    background.followed_up = on_followed_up;
    return !mdns_background_init(&background, &links.engine);
}

static int tear_down(void **state)
{
    mdns_background_free(&background);
    return links_tear_down(state);
}

#define BACKGROUND_TEST(title) TEST_WITH(title, set_up, tear_down)
#define assert_background(counter, value) \
    assert_counter(mdns_background_counters(&background, 0)->counter, value)

static void follow_up(uint32_t link, int number)
{
    mdns_follow_up(&background, link, name(text("%d._a._tcp.local", number)), DNS_SRV, sim.now);
}

static bool has_completeness_entry(int number)
{
    return mdns_ncache_find(&links.engine.ncache, MDNS_NCACHE_COMPLETE, 0,
                            name(text("%d._a._tcp.local", number)), DNS_SRV, sim.now);
}

BACKGROUND_TEST(queries_started_together_share_a_packet_and_none_is_started_twice)
{
    for (int i = 0; i < 10; i++, advance(1))
        follow_up(0, i % 5);
    advance(100);
    assert_background(follow_ups, 5);
    assert_int_equal(links.count, 2);
    assert_int_equal(header_of(links.sent[0].message).counts[DNS_QUESTION], 5);
}

BACKGROUND_TEST(a_follow_up_ends_with_its_answer_or_a_completeness_entry_after_three_queries)
{
    follow_up(0, 1);
    follow_up(0, 2);
    advance(100);
    announce(RR("1._a._tcp.local", DNS_SRV, 120, "000000000001 <h.local>"));
    advance(SECONDS(60));
    assert_int_equal(answers, 1);
    assert_false(has_completeness_entry(1));
    assert_true(has_completeness_entry(2));
    assert_int_equal(links.count, 3 * 2);
    assert_background(open_errands, 0);
}

BACKGROUND_TEST(a_follow_up_that_was_never_sent_leaves_no_completeness_entry)
{
    set_link_up(0, false);
    follow_up(0, 1);
    advance(SECONDS(10));
    assert_false(has_completeness_entry(1));
    assert_background(open_errands, 0);
}

BACKGROUND_TEST(a_refresh_is_sent_once)
{
    assert_true(mdns_refresh(&background, 0, name("h.local"), DNS_A, sim.now));
    advance(SECONDS(60));
    assert_int_equal(links.count, 2);
}

BACKGROUND_TEST(a_link_has_a_bounded_number_of_slots_and_takes_none_from_another)
{
    for (int i = 0; i < MDNS_BACKGROUND_QUERIES_PER_LINK + 5; i++)
        follow_up(0, i);
    assert_background(open_errands, MDNS_BACKGROUND_QUERIES_PER_LINK);
    assert_background(errands_refused, 5);
    assert_false(mdns_refresh(&background, 0, name("h.local"), DNS_A, sim.now));
    assert_true(mdns_refresh(&background, 1, name("h.local"), DNS_A, sim.now));
    advance(SECONDS(6));
    assert_int_equal(background.count, 0);
}

BACKGROUND_TEST(a_record_is_not_reconfirmed_if_no_slot_is_free)
{
    announce(RR("h.local", DNS_A, 120, "(192.0.2.2)"));
    for (int i = 0; i < MDNS_BACKGROUND_QUERIES_PER_LINK; i++)
        follow_up(0, i);
    const struct mdns_set *set = mdns_cache_find(links.engine.cache, 0, name("h.local"));
    mdns_reconfirm(&background, 0, name("h.local"), mdns_set_first(set, DNS_A, sim.now), sim.now);
    assert_false(mdns_set_first(set, DNS_A, sim.now)->reconfirming);
    advance(SECONDS(60));
    assert_int_equal(held("h.local", DNS_A), 1);
}
