/* Tests that pending queries keep their deadlines and their progress across reloads. */
#include "support/big_group.h"

#define NEW_LINK BIG_GROUP_LINKS

static struct client clients[2];
static uint32_t group_index; /* at which the reloaded configuration has SCIENCE */
static uint32_t moved_to;    /* the link that the reloaded configuration gives a link's zone */
static bool is_gone;

static int set_up(void **state)
{
    group_index = 0;
    moved_to = 0;
    is_gone = false;
    return big_group_set_up(state);
}

#define RELOAD_TEST(title) TEST_WITH(title, set_up, campus_tear_down)

static bool locate_client(void *context UNUSED, struct pending_query *query,
                          struct proxy_question *question, struct ip_addr *address)
{
    const struct client *client = CONTAINER_OF(query, struct client, wait);
    *question = client->miss.question;
    *address = client->request.client;
    if (question->link == LINK_NONE)
        question->group = group_index;
    else
        question->link = moved_to;
    return !is_gone;
}

static void reload(void)
{
    pending_table_review(campus.pending, locate_client, NULL, sim.now);
}

static void add_link(void)
{
    big_group.groups[0].link_count++;
    reload();
}

static bool is_recorded_as_asked(uint32_t link)
{
    return mdns_ncache_find(&links.engine.ncache, MDNS_NCACHE_COMPLETE, link,
                            name("_t0._tcp.local"), DNS_PTR, sim.now);
}

static void assert_denied_on_time(struct client *client)
{
    assert_nodata(client_await(client), SCIENCE);
    assert_int_equal(client->took, SECONDS(6));
}

RELOAD_TEST(reloads_that_change_nothing_cost_neither_time_nor_packets)
{
    browse_missing_type(clients, CLIENT, 0);
    for (int i = 0; i < 20; i++, advance(450))
        reload();
    assert_denied_on_time(clients);
    assert_int_equal(all_packets(), 3 * ROUND_PACKETS);
}

RELOAD_TEST(new_links_are_asked_in_the_time_left_and_only_then_recorded)
{
    browse_missing_type(clients, CLIENT, 0);
    for (int i = 0; i < 10; i++) {
        advance(590);
        add_link();
    }
    assert_denied_on_time(clients);
    assert_int_equal(packets_on(0), 3 * 2);
    assert_int_equal(packets_on(NEW_LINK + 8), 2);
    assert_true(is_recorded_as_asked(0));
    assert_true(is_recorded_as_asked(NEW_LINK + 8));
    assert_false(is_recorded_as_asked(NEW_LINK + 9));
}

RELOAD_TEST(a_new_link_that_cannot_be_asked_yet_does_not_spoil_the_denial)
{
    browse_missing_type(clients, CLIENT, 0);
    advance(SECONDS(1));
    set_link_up(NEW_LINK, false);
    add_link();
    assert_denied_on_time(clients);
    assert_false(is_recorded_as_asked(NEW_LINK));
}

RELOAD_TEST(an_old_link_that_could_not_be_asked_still_gives_servfail_on_time)
{
    set_link_up(7, false);
    browse_missing_type(clients, CLIENT, 0);
    advance(SECONDS(4));
    add_link();
    assert_error(client_await(clients), DNS_SERVFAIL);
    assert_int_equal(clients->took, SECONDS(6));
}

RELOAD_TEST(a_device_on_a_new_link_is_found)
{
    add_device((struct traits){.link = NEW_LINK});
    client_send(clients, tcp_request(CLIENT, IPP SCIENCE, DNS_PTR));
    advance(SECONDS(4));
    add_link();
    assert_int_equal(count_of(client_await(clients), DNS_ANSWER, DNS_PTR), 1);
    assert_in_range(clients->took, 4120, 4250);
}

RELOAD_TEST(a_group_may_lose_its_first_link_and_change_its_index)
{
    browse_missing_type(clients, CLIENT, 0);
    advance(SECONDS(2));
    big_group.groups[1] = big_group.groups[0];
    big_group.groups[1].links++;
    big_group.groups[1].link_count--;
    group_index = 1;
    reload();
    assert_pending_counter(waiting, 0);
    assert_denied_on_time(clients);
    assert_int_equal(packets_on(0), 2 * 2);
    assert_int_equal(packets_on(1), 3 * 2);
    assert_counter(pending_table_counters(campus.pending, 1)->waiting, 0);
}

RELOAD_TEST(clients_that_come_to_see_different_links_part_and_keep_the_deadline)
{
    add_device((struct traits){.link = NEW_LINK});
    client_send(&clients[0], tcp_request(CLIENT, IPP SCIENCE, DNS_PTR));
    client_send(&clients[1], tcp_request(OTHER_CLIENT, IPP SCIENCE, DNS_PTR));
    advance(SECONDS(4));
    set_prefix(&big_group.links[NEW_LINK].policy.clients, OTHER_CLIENT "/32");
    add_link();
    assert_int_equal(count_of(client_await(&clients[1]), DNS_ANSWER, DNS_PTR), 1);
    assert_denied_on_time(&clients[0]);
    assert_int_equal(packets_on(0), 3 * 2);
    prefix_set_free(&big_group.links[NEW_LINK].policy.clients);
}

RELOAD_TEST(a_query_follows_its_zone_to_another_link_with_its_deadline)
{
    client_send(clients, request_for("nobody." HOSTS, DNS_A));
    advance(SECONDS(4));
    moved_to = 1;
    reload();
    assert_nodata(client_await(clients), HOSTS);
    assert_int_equal(clients->took, SECONDS(6));
    assert_int_equal(packets_on(1), (2 + 1) * 2); /* and one for AAAA */
}

RELOAD_TEST(a_query_for_a_link_that_is_down_fails_on_time)
{
    set_link_up(0, false);
    client_send(clients, request_for("nobody." HOSTS, DNS_A));
    advance(SECONDS(4));
    reload();
    assert_error(client_await(clients), DNS_SERVFAIL);
    assert_int_equal(clients->took, SECONDS(6));
}

RELOAD_TEST(a_query_that_has_no_links_any_more_ends_with_its_search)
{
    browse_missing_type(clients, CLIENT, 0);
    is_gone = true;
    reload();
    assert_int_equal(clients->replies, 1);
    assert_counter(mdns_querier_counters(links.engine.querier, 0)->open_questions, 0);
}

RELOAD_TEST(a_denied_query_that_must_start_over_does_not_wait_again)
{
    browse_missing_type(clients, CLIENT, 0);
    client_await(clients);
    add_link();
    clients->replies = 0;
    pending_query_keep_deadline(&clients->wait, PROXY_NODATA);
    client_hand_over(clients);
    assert_denied_on_time(clients);
    assert_false(is_recorded_as_asked(NEW_LINK));
}
