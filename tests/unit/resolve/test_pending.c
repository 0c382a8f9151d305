/* Tests the pending table: the timing of RFC 8766 5.6 for unicast queries, and the slot quotas. */
#include "resolve/pending.h"

#include "support/clients.h"

#define HOST "prnt." HOSTS

static struct client clients[2];
static struct pending_query queries[2 * PENDING_SLOTS_PER_LINK];
static size_t query_count;

static void send_miss(struct client *client, const char *owner, uint16_t type)
{
    client_send(client, request_for(owner, type));
    assert_true(client->missed);
}

CAMPUS_TEST(the_first_answer_ends_every_pending_query_and_the_link_query)
{
    FOR_EACH(client, clients) {
        send_miss(client, HOST, DNS_A);
        advance(100);
    }
    assert_pending_counter(waiting, 2);
    announce(RR("prnt.local", DNS_A, 120, "(192.0.2.2)"),
             RR("prnt.local", DNS_A, 120, "(192.0.2.3)"));
    advance(0);
    assert_pending_counter(waiting, 0);
    assert_pending_counter(answered, 2);
    advance(SECONDS(60));
    FOR_EACH(client, clients) {
        assert_int_equal(client->replies, 1);
        assert_answers(client->reply, RR(HOST, DNS_A, 10, "(192.0.2.2)"),
                       RR(HOST, DNS_A, 10, "(192.0.2.3)"));
    }
    assert_int_equal(links.count, 2 * 2); /* A, and then AAAA */
}

CAMPUS_TEST(the_reply_uses_every_record_of_the_mdns_response)
{
    send_miss(clients, "thing." HOSTS, DNS_A);
    announce(RR("thing.local", DNS_CNAME, 120, "<prnt.local>"),
             RR("prnt.local", DNS_A, 120, "(192.0.2.2)"));
    advance(0);
    assert_answers(clients->reply, RR("thing." HOSTS, DNS_CNAME, 10, "<" HOST ">"),
                   RR(HOST, DNS_A, 10, "(192.0.2.2)"));
}

CAMPUS_TEST(an_nsec_ends_a_pending_query_with_nodata)
{
    send_miss(clients, HOST, DNS_AAAA);
    announce(UNIQUE("prnt.local", DNS_NSEC, 120, "<prnt.local> 00 01 40"));
    advance(0);
    assert_nodata(clients->reply, HOSTS);
}

CAMPUS_TEST(silence_gives_nodata_after_six_seconds_and_three_queries)
{
    send_miss(clients, HOST, DNS_A);
    advance(5999);
    assert_int_equal(clients->replies, 0);
    advance(1);
    assert_nodata(clients->reply, HOSTS);
    assert_pending_counter(timed_out, 1);
    advance(SECONDS(60));
    assert_int_equal(links.count, (3 + 1) * 2); /* and one for AAAA */
}

CAMPUS_TEST(with_literal_timing_a_later_client_has_six_seconds_of_its_own)
{
    use_literal_timing();
    send_miss(&clients[0], HOST, DNS_A);
    advance(SECONDS(5));
    send_miss(&clients[1], HOST, DNS_A);
    advance(5999);
    announce(RR("prnt.local", DNS_A, 120, "(192.0.2.2)"));
    advance(0);
    assert_nodata(clients[0].reply, HOSTS);
    assert_answers(clients[1].reply, RR(HOST, DNS_A, 10, "(192.0.2.2)"));
}

/* Sends `count` queries, each while the one before is pending, so the mDNS question stays open. */
static void send_overlapping_queries(int count)
{
    use_literal_timing();
    for (int i = 0; i < count; i++) {
        send_miss(&clients[i % 2], HOST, DNS_A);
        advance(SECONDS(4));
    }
}

CAMPUS_TEST(a_client_that_joins_an_old_question_is_denied_only_after_a_new_query)
{
    send_overlapping_queries(20);
    advance(SECONDS(2));
    assert_pending_counter(timed_out, 20);
    for (size_t i = 2; i < links.count; i++)
        assert_in_range(links.sent[i].at - links.sent[i - 2].at, 1000, 9000);
    /* On each IP family: at most one query for each client, and two repeats for the first. */
    assert_in_range(links.count, 2 * 10, 2 * (20 + 2));
}

CAMPUS_TEST(link_queries_from_before_a_client_came_do_not_justify_nodata)
{
    send_overlapping_queries(2);
    links.room[IP_V4] = links.room[IP_V6] = 0;
    send_miss(clients, HOST, DNS_A);
    advance(SECONDS(6));
    assert_error(clients->reply, DNS_SERVFAIL);
}

CAMPUS_TEST(a_link_that_was_never_asked_gives_servfail)
{
    links.room[IP_V4] = links.room[IP_V6] = 0;
    send_miss(clients, HOST, DNS_A);
    advance(SECONDS(6));
    assert_error(clients->reply, DNS_SERVFAIL);
    assert_pending_counter(never_asked, 1);
}

CAMPUS_TEST(an_answer_that_overtook_the_miss_is_used_without_asking)
{
    client_receive(clients, request_for(HOST, DNS_A));
    announce(RR("prnt.local", DNS_A, 120, "(192.0.2.2)"));
    client_hand_over(clients);
    advance(0);
    assert_answers(clients->reply, RR(HOST, DNS_A, 10, "(192.0.2.2)"));
    advance(SECONDS(6));
    assert_int_equal(links.count, 0);
}

CAMPUS_TEST(freeing_the_table_fails_every_pending_query)
{
    send_miss(clients, HOST, DNS_A);
    pending_table_free(campus.pending, sim.now);
    campus.pending = NULL;
    assert_error(clients->reply, DNS_SERVFAIL);
}

static bool ended;

static void on_done(struct pending_query *query UNUSED, enum proxy_if_unknown how UNUSED,
                    msec_t now UNUSED)
{
    ended = true;
}

/* Starts queries until one is refused, and returns how many slots `client` got. */
static size_t take_slots(uint32_t link, const char *client)
{
    const struct proxy_question question = {.link = link, .type = DNS_A, .name = *name("a.local")};
    const struct ip_addr *addr = ip(client);
    for (size_t taken = 0;; taken++, query_count++) {
        ended = false;
        queries[query_count].done = on_done;
        pending_query_start(campus.pending, &queries[query_count], &question, addr, sim.now);
        if (ended)
            return taken;
    }
}

CAMPUS_TEST(one_client_leaves_slots_for_others_and_regains_its_quota)
{
    query_count = 0;
    assert_int_equal(take_slots(0, "192.0.2.1"), PENDING_SLOTS_PER_LINK / 2);
    assert_int_equal(take_slots(0, "192.0.2.2"), PENDING_SLOTS_PER_LINK / 4);
    assert_int_equal(take_slots(1, "192.0.2.1"), PENDING_SLOTS_PER_LINK / 2);
    assert_pending_counter(turned_away, 2);
    advance(SECONDS(6));
    assert_int_equal(take_slots(0, "192.0.2.1"), PENDING_SLOTS_PER_LINK / 2);
}

CAMPUS_TEST(many_clients_fill_one_link_and_no_other)
{
    query_count = 0;
    for (int i = 0; i < 100; i++)
        take_slots(0, text("192.0.2.%d", i));
    assert_pending_counter(waiting, PENDING_SLOTS_PER_LINK);
    send_miss(&clients[0], HOST, DNS_A);
    send_miss(&clients[1], "prnt." LAB, DNS_A);
    assert_error(clients[0].reply, DNS_SERVFAIL);
    assert_int_equal(clients[1].replies, 0);
}

/* RFC 8914 4.23. */
CAMPUS_TEST(a_link_that_cannot_be_asked_is_named_as_the_reason_even_in_512_bytes)
{
    set_link_up(0, false);
    client_send(clients, edns_request_for(text("%s" HOSTS, filler_labels(235)), DNS_A, 512));
    assert_ede(client_await(clients), DNS_SERVFAIL, 22, "the link could not be asked");
}

CAMPUS_TEST(a_groups_search_takes_a_slot_on_each_link_and_releases_them_all)
{
    query_count = 0;
    send_miss(clients, IPP SCIENCE, DNS_PTR);
    assert_int_equal(take_slots(2, CLIENT), PENDING_SLOTS_PER_LINK / 2 - 1);
    send_miss(&clients[1], COLOR SCIENCE, DNS_PTR);
    assert_error(clients[1].reply, DNS_SERVFAIL);
    advance(SECONDS(6));
    assert_int_equal(take_slots(0, CLIENT), PENDING_SLOTS_PER_LINK / 2);
    assert_int_equal(take_slots(2, CLIENT), PENDING_SLOTS_PER_LINK / 2);
}

CAMPUS_TEST(the_addresses_of_one_ipv6_subnet_are_one_client)
{
    query_count = 0;
    assert_int_equal(take_slots(0, "2001:db8::1"), PENDING_SLOTS_PER_LINK / 2);
    assert_int_equal(take_slots(0, "2001:db8::ffff:2"), 0);
    assert_int_equal(take_slots(0, "2001:db8:0:1::1"), PENDING_SLOTS_PER_LINK / 4);
}
