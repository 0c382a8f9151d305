/* Tests the rules for recursive resolvers, which retransmit quickly and ask for many users. */
#include "support/clients.h"

static struct client clients[2 * PENDING_SLOTS_PER_LINK];
static struct client *next_client;

static int set_up(void **state)
{
    next_client = clients;
    return campus_set_up(state);
}

#define RESOLVER_TEST(title) TEST_WITH(title, set_up, campus_tear_down)

static struct client *send_as(enum pending_client kind, const char *host)
{
    struct proxy_request request = request_for(text("%s." HOSTS, host), DNS_A);
    request.query.edns = true;
    request.query.dnssec_ok = kind != PENDING_STUB;
    request.stream = kind == PENDING_RESOLVER_ON_TCP;
    client_send(next_client, request);
    return next_client++;
}

RESOLVER_TEST(the_seventh_try_is_sent_to_tcp_where_it_keeps_the_deadline)
{
    for (int try = 0; try < 6; try++, advance(50))
        assert_int_equal(send_as(PENDING_RESOLVER, "missing")->replies, 0);
    struct bytes reply = send_as(PENDING_RESOLVER, "missing")->reply;
    assert_int_equal(header_of(reply).flags, DNS_QR | DNS_AA | DNS_TC);
    assert_section(reply, DNS_AUTHORITY, NULL, 0);
    assert_pending_counter(sent_to_tcp, 1);
    assert_nodata(client_await(send_as(PENDING_RESOLVER_ON_TCP, "missing")), HOSTS);
    assert_int_equal(elapsed(), SECONDS(6));
}

RESOLVER_TEST(neither_a_stub_nor_simultaneous_queries_are_sent_to_tcp)
{
    for (int try = 0; try < 20; try++)
        assert_int_equal(send_as(PENDING_RESOLVER, "popular")->replies, 0);
    for (int try = 0; try < 20; try++, advance(50))
        assert_int_equal(send_as(PENDING_STUB, "missing")->replies, 0);
}

/* Returns how long NODATA takes for a client that already has 256 queries pending. */
static msec_t denial_time_under_load(enum pending_client kind)
{
    for (int i = 0; i < 256; i++)
        send_as(kind, text("missing%d", i));
    advance(SECONDS(4));
    struct client *last = send_as(kind, "last");
    assert_nodata(client_await(last), HOSTS);
    assert_int_equal(clients->replies, last->took > SECONDS(2));
    return last->took;
}

RESOLVER_TEST(a_resolver_with_many_pending_queries_is_denied_after_the_second_link_query)
{
    assert_in_range(denial_time_under_load(PENDING_RESOLVER), 1500, 1900);
    assert_pending_counter(hurried, 1);
}

RESOLVER_TEST(a_stub_with_many_pending_queries_waits_the_full_six_seconds)
{
    assert_int_equal(denial_time_under_load(PENDING_STUB), SECONDS(6));
}

RESOLVER_TEST(a_query_that_was_retransmitted_is_evicted_first)
{
    for (int try = 0; try < 2; try++, advance(50)) {
        for (int i = 0; i < PENDING_SLOTS_PER_LINK / 4; i++)
            send_as(PENDING_RESOLVER, text("missing%d", i));
    }
    assert_pending_counter(waiting, PENDING_SLOTS_PER_LINK / 2);
    assert_int_equal(send_as(PENDING_RESOLVER, "good")->replies, 0);
    assert_error(clients->reply, DNS_SERVFAIL);
}
