/* What the cache tells its observers, and in which order. */
#include "mdns/cache/cache.h"

#include "support/links.h"

#define LAMP(ttl) RR("Lamp.local", DNS_A, ttl, "(192.0.2.2)")
#define DESK(ttl) RR("desk.local", DNS_A, ttl, "(192.0.2.3)")

/* A line for each callback so far. Each observer's context is its letter. */
static const char *events;

static void log_event(const char *observer, const char *event, uint32_t link,
                      const struct dns_name *owner)
{
    events = text("%s%s %s %u %.*s\n", events, observer, event, link, owner->wire[0],
                  (const char *)owner->wire + 1);
}

static void on_heard(void *context, uint32_t link, const struct dns_name *owner, msec_t now)
{
    assert_int_equal(now, sim.now);
    assert_non_null(mdns_cache_find(links.engine.cache, link, owner));
    log_event(context, "heard", link, owner);
}

static void on_changing(void *context, uint32_t link, const struct dns_name *owner, msec_t now)
{
    assert_int_equal(now, sim.now);
    log_event(context, "changing", link, owner);
}

static void on_forgetting(void *context, uint32_t link, const struct dns_name *owner, uint16_t type)
{
    assert_int_equal(type, DNS_A);
    log_event(context, "forgetting", link, owner);
}

static struct mdns_observer a;
static struct mdns_observer b;

static int set_up(void **state)
{
    links_set_up(state);
    events = "";
    a = (struct mdns_observer){
        .heard = on_heard, .forgetting = on_forgetting, .changing = on_changing, .context = "a"};
    b = a;
    b.context = "b";
    mdns_cache_add_observer(links.engine.cache, &a);
    return 0;
}

#define OBSERVER_TEST(title) TEST_WITH(title, set_up, links_tear_down)

/* Checks the events since the last call. */
static void assert_events(const char *expected)
{
    assert_string_equal(events, expected);
    events = "";
}

OBSERVER_TEST(every_observer_gets_each_event_in_the_order_in_which_they_were_added)
{
    mdns_cache_add_observer(links.engine.cache, &b);
    announce_on(1, RECORDS(LAMP(120)));
    assert_events("a changing 1 lamp\nb changing 1 lamp\na heard 1 lamp\nb heard 1 lamp\n");
    advance(SECONDS(120));
    assert_events(
        "a forgetting 1 lamp\nb forgetting 1 lamp\na changing 1 lamp\nb changing 1 lamp\n");
}

OBSERVER_TEST(all_names_of_a_message_change_before_any_is_reported_as_heard)
{
    announce(LAMP(120), DESK(120));
    assert_events("a changing 0 lamp\na changing 0 desk\na heard 0 lamp\na heard 0 desk\n");
}

OBSERVER_TEST(a_refresh_is_a_change_only_if_the_ttl_differs)
{
    announce(LAMP(120));
    events = "";
    announce(LAMP(120));
    assert_events("a heard 0 lamp\n");
    announce(LAMP(60));
    assert_events("a changing 0 lamp\na heard 0 lamp\n");
}

OBSERVER_TEST(an_evicted_record_is_forgotten_but_one_that_said_goodbye_is_not)
{
    cache_of(0)->limits.records = 1;
    announce(LAMP(120));
    events = "";
    announce(DESK(120));
    assert_events("a forgetting 0 lamp\na changing 0 lamp\na changing 0 desk\na heard 0 desk\n");
    announce(DESK(0));
    advance(SECONDS(1));
    assert_events("a changing 0 desk\n");
}

OBSERVER_TEST(a_removed_observer_gets_nothing_and_comes_last_if_it_is_added_again)
{
    mdns_cache_add_observer(links.engine.cache, &b);
    mdns_cache_remove_observer(&a);
    announce(LAMP(120));
    assert_events("b changing 0 lamp\nb heard 0 lamp\n");
    mdns_cache_add_observer(links.engine.cache, &a);
    announce(LAMP(120));
    assert_events("b heard 0 lamp\na heard 0 lamp\n");
}

OBSERVER_TEST(a_null_callback_is_skipped_and_later_observers_still_get_the_event)
{
    a.heard = NULL;
    a.forgetting = NULL;
    a.changing = NULL;
    mdns_cache_add_observer(links.engine.cache, &b);
    announce(LAMP(120));
    advance(SECONDS(120));
    assert_events("b changing 0 lamp\nb heard 0 lamp\nb forgetting 0 lamp\nb changing 0 lamp\n");
}
