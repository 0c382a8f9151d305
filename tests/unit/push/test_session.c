/* DNS Stateful Operations (RFC 8490), and the requests of DNS Push. */
#include "support/subscribers.h"

#define BROWSE    IPP SERVICES
#define SUBSCRIBE "0040 [<" BROWSE "> 000c 0001]"
#define COUNTS    "0000 0000 0000 0000"

#define assert_response(...) assert_bytes(peers->response.data, peers->response.len, __VA_ARGS__)

static void keep_alive(uint32_t inactivity, uint32_t keepalive)
{
    peer_send(peers, 0xabcd, text("0001 [%08x %08x]", inactivity, keepalive));
}

/* Runs the session's timers until they abort it. Returns how many seconds that took. */
static msec_t seconds_to_abort(bool busy)
{
    msec_t start = sim.now;
    do
        advance(session_deadline(&peers->session, busy) - sim.now);
    while (session_run_timers(&peers->session, busy, sim.now));
    return (sim.now - start + 500) / 1000;
}

PUSH_TEST(a_keepalive_is_granted_within_our_bounds_and_opens_the_session)
{
    keep_alive(UINT32_MAX, UINT32_MAX);
    assert_response("abcd b000 " COUNTS " 0001 [%08x %08x]", 15000, 3600000);
    keep_alive(0, 1);
    assert_response("abcd b000 " COUNTS " 0001 [%08x %08x]", 0, 10000);
    assert_counter(sessions.counters.sessions, 1);
}

PUSH_TEST(an_inactive_session_is_aborted_whatever_keepalives_come)
{
    keep_alive(10000, 60000);
    advance(SECONDS(12));
    keep_alive(10000, 60000);
    assert_int_equal(seconds_to_abort(false), 8);
    assert_counter(sessions.counters.delinquent, 1);
}

PUSH_TEST(a_shortened_inactivity_timeout_leaves_five_seconds)
{
    keep_alive(15000, 60000);
    advance(SECONDS(25));
    keep_alive(0, 60000);
    assert_int_equal(seconds_to_abort(false), 5);
}

PUSH_TEST(an_operation_under_way_leaves_only_the_keepalive_timer)
{
    keep_alive(1000, 60000);
    assert_int_equal(seconds_to_abort(true), 120);
    peer_reconnect(peers, CLIENT, true);
    keep_alive(1000, 60000);
    peer_send(peers, 1, SUBSCRIBE);
    assert_int_equal(seconds_to_abort(false), 120);
}

PUSH_TEST(a_client_that_only_subscribes_is_told_our_timeouts_before_the_default_runs_out)
{
    peer_send(peers, 1, SUBSCRIBE);
    assert_response("0001 b000 " COUNTS);
    assert_int_equal(seconds_to_abort(false), 10 + 2 * 3600);
    assert_response("0000 3000 " COUNTS " 0001 [%08x %08x]", 15000, 3600000);
}

PUSH_TEST(a_request_that_fails_gets_its_rcode_and_opens_no_session)
{
    static const struct {
        const char *tlvs;
        const char *response;
    } cases[] = {
        {"f800 [00]", "b00b " COUNTS},
        {"", "b001 " COUNTS},
        {"0001 [00]", "b001 " COUNTS},
        {"0001 0009 00000000 00000000", "b001 " COUNTS},
        {"0003 []", "b001 " COUNTS},
        {"0040 [<" BROWSE "> 000c 0001 00]", "b001 " COUNTS " 0002 [000493e0]"},
        {"0040 [<" BROWSE "> 000c 0003]", "b005 " COUNTS " 0002 [00000000]"},
        {"0040 [<" BROWSE "> 00fc 0001]", "b005 " COUNTS " 0002 [00000000]"},
        {"0040 [<example.org> 000c 0001]", "b009 " COUNTS " 0002 [000493e0]"},
    };
    FOR_EACH(each, cases) {
        peer_send(peers, 7, each->tlvs);
        assert_false(peers->aborted);
        assert_response("0007 %s", each->response);
    }
    peer_send_bytes(peers, bytes("0007 3000 0001 0000 0000 0000 0001 [00000000 00000000]"));
    assert_response("0007 b001 " COUNTS);
    assert_int_equal(peers->session.state, SESSION_NONE);
}

PUSH_TEST(each_fatal_error_aborts_with_no_response)
{
    static const char *const messages[] = {
        "0000 b000 " COUNTS,
        "0009 b000 " COUNTS,
        "0000 3000 " COUNTS,
        "0000 3000 " COUNTS " f800 []",
        "0000 3000 " COUNTS " 0001 [00000000 00000000]",
        "0000 3000 " COUNTS " 0002 [00000000]",
        "0009 3000 " COUNTS " 0002 [00000000]",
        "0000 3000 " COUNTS " 0040 [<a." SERVICES "> 0001 0001]",
        "0001 3000 " COUNTS " 0040 [<a." SERVICES "> 0001 0001]",
        "0009 3000 " COUNTS " 0040 [<_IPP._tcp." SERVICES "> 000c 0001]",
        "0000 3000 " COUNTS " 0041 [<" BROWSE "> 000c 0001 fffffffe 0000]",
        "0009 3000 " COUNTS " 0042 [0001]",
        "0000 3000 " COUNTS " 0042 [01]",
        "0009 3000 " COUNTS " 0043 [<a." HOSTS "> 0001 0001 (192.0.2.1)]",
        "0000 3000 " COUNTS " 0043 [<a." HOSTS "> 00ff 0001]",
    };
    FOR_EACH(message, messages) {
        peer_reconnect(peers, CLIENT, true);
        peer_send(peers, 1, SUBSCRIBE);
        peer_send_bytes(peers, bytes("%s", *message));
        assert_true(peers->aborted);
        assert_int_equal(peers->responses, 1);
    }
    assert_counter(sessions.counters.protocol_errors, ARRAY_LEN(messages));
}

PUSH_TEST(edns_tcp_keepalive_is_fatal_only_in_a_session)
{
    struct bytes query = bytes("beef 0000 0001 0000 0000 0001 <" BROWSE "> 000c 0001"
                               "00 0029 04d0 00000000 [000b []]");
    assert_true(session_saw_query(&peers->session, query.data, query.len, sim.now));
    keep_alive(15000, 15000);
    assert_false(session_saw_query(&peers->session, query.data, query.len, sim.now));
}

PUSH_TEST(padding_is_answered_with_padding_and_unknown_additions_are_ignored)
{
    peer_send(peers, 1, SUBSCRIBE " f800 [01] 0003 [ffff]");
    assert_response("0001 b000 " COUNTS " 0003 [%s]", repeat("00", 468 - 16));
}

PUSH_TEST(push_must_be_enabled_and_needs_tls_and_an_allowed_client)
{
    peer_reconnect(peers, CLIENT, false);
    assert_int_equal(peer_subscribe(peers, 1, BROWSE, DNS_PTR), DNS_REFUSED);
    sessions.cleartext = true;
    assert_int_equal(peer_subscribe(peers, 1, BROWSE, DNS_PTR), DNS_NOERROR);
    set_prefix(&campus.links[1].policy.clients, "192.0.2.128/25");
    assert_int_equal(peer_subscribe(peers, 2, IPP LAB, DNS_PTR), DNS_NOTAUTH);
    sessions.push = false;
    assert_int_equal(peer_subscribe(peers, 2, IPP ANNEX, DNS_PTR), DNS_DSOTYPENI);
    peer_reconnect(peers, "198.51.100.1", true);
    keep_alive(15000, 15000);
    assert_response("abcd b005 " COUNTS);
}

PUSH_TEST(unsubscribe_takes_the_id_or_the_question_and_ignores_what_it_does_not_know)
{
    peer_send(peers, 0, "0042 [0001]");
    assert_false(peers->aborted);
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    peer_subscribe(peers, 2, IPP LAB, DNS_PTR);
    peer_send(peers, 0, "0042 [0001]");
    assert_int_equal(topics_count(subscriptions), 1);
    peer_send(peers, 0, "0042 [<_IPP._TCP." LAB "> 000c 0001]");
    assert_int_equal(topics_count(subscriptions), 0);
    assert_int_equal(peer_subscribe(peers, 1, BROWSE, DNS_PTR), DNS_NOERROR);
}

PUSH_TEST(after_a_retry_delay_nothing_is_sent_or_heard_for_five_seconds)
{
    peer_send(peers, 1, SUBSCRIBE);
    session_dismiss(&peers->session, DNS_SERVFAIL, 1234, sim.now);
    assert_response("0000 3002 " COUNTS " 0002 [%08x]", 1234);
    keep_alive(15000, 15000);
    device_announce(add_device((struct traits){0}));
    assert_int_equal(seconds_to_abort(false), 5);
    assert_int_equal(peers->responses + peers->pushes, 2);
}

TEST_WITH(one_client_gets_half_of_the_subscriptions, NULL, push_tear_down)
{
    push_start(16);
    for (uint16_t id = 1; id <= 9; id++)
        assert_int_equal(peer_subscribe(peers, id, text("h%u." HOSTS, id), DNS_A),
                         id <= 8 ? DNS_NOERROR : DNS_SERVFAIL);
    assert_response("0009 b002 " COUNTS " 0002 [%08x]", 60000);
    assert_int_equal(peer_subscribe(&peers[1], 1, BROWSE, DNS_PTR), DNS_NOERROR);
    assert_int_equal(topics_count(subscriptions_refused), 1);
}

PUSH_TEST(one_session_has_at_most_1024_subscriptions)
{
    for (uint16_t id = 1; id <= 1025; id++)
        assert_int_equal(peer_subscribe(peers, id, text("x%u._tcp." SCIENCE, id), DNS_A),
                         id <= 1024 ? DNS_NOERROR : DNS_SERVFAIL);
}

PUSH_TEST(damaged_messages_get_a_response_or_an_abort)
{
    static const char *const tlvs[] = {SUBSCRIBE " 0003 [00]", "0001 [00000000 00000000]",
                                       "0042 [0001]",
                                       "0043 [<" BROWSE "> 000c 0001 <a." BROWSE ">]"};
    struct prng prng = {8490};
    for (int i = 0; i < 5000; i++) {
        uint32_t kind = prng_below(&prng, ARRAY_LEN(tlvs));
        struct bytes message =
            bytes_mutate(bytes("%04x 3000 " COUNTS " %s", kind < 2 ? i + 1 : 0, tlvs[kind]), &prng);
        if (!dso_is_message(message.data, message.len))
            continue;
        size_t before = peers->responses;
        peer_send_bytes(peers, message);
        assert_int_equal(peers->responses - before, !peers->aborted && load_u16(message.data) != 0);
        if (peers->aborted)
            peer_reconnect(peers, CLIENT, true);
    }
}

PUSH_TEST(the_z_bits_and_the_rcode_of_a_request_are_ignored)
{
    peer_send_bytes(peers, bytes("0001 37ff " COUNTS SUBSCRIBE));
    assert_response("0001 b000 " COUNTS);
}

PUSH_TEST(keepalives_and_errors_are_padded_too)
{
    peer_send(peers, 1, "0001 [00002710 00002710] 0003 []");
    assert_response("0001 b000 " COUNTS " 0001 [00002710 00002710] 0003 [%s]",
                    repeat("00", 468 - 28));
    peer_send(peers, 2, "f800 [] 0003 []");
    assert_response("0002 b00b " COUNTS " 0003 [%s]", repeat("00", 468 - 16));
}

PUSH_TEST(a_query_its_reply_and_a_push_each_restart_the_timers)
{
    struct bytes query = bytes("beef 0000 0001 0000 0000 0000 <" BROWSE "> 000c 0001");
    keep_alive(10000, 60000);
    advance(SECONDS(15));
    assert_true(session_saw_query(&peers->session, query.data, query.len, sim.now));
    assert_int_equal(session_deadline(&peers->session, false), sim.now + SECONDS(20));
    advance(SECONDS(6));
    session_saw_reply(&peers->session, sim.now);
    assert_int_equal(session_deadline(&peers->session, false), sim.now + SECONDS(20));
    peer_send(peers, 1, SUBSCRIBE);
    advance(SECONDS(100));
    device_announce(add_device((struct traits){0}));
    advance(1);
    assert_int_equal(seconds_to_abort(false), 120);
}

PUSH_TEST(the_inactivity_timer_starts_when_the_last_subscription_ends)
{
    keep_alive(10000, 60000);
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
    advance(SECONDS(100));
    peer_unsubscribe(peers, 1);
    assert_int_equal(seconds_to_abort(false), 20);
}

PUSH_TEST(reconfirm_before_the_session_is_open_is_fatal)
{
    peer_send(peers, 0, "0043 [<a." HOSTS "> 0001 0001 (192.0.2.1)]");
    assert_true(peers->aborted);
}

PUSH_TEST(push_that_is_off_asks_for_an_hours_delay)
{
    sessions.push = false;
    peer_send(peers, 1, SUBSCRIBE);
    assert_response("0001 b00b " COUNTS " 0002 [%08x]", 3600000);
}

PUSH_TEST(random_tlvs_get_a_response_or_an_abort)
{
    static const uint16_t types[] = {0, 1, 2, 3, 0x40, 0x41, 0x42, 0x43, 0xf800};
    static const char *const pieces[] = {
        "00",   "0001",     "000c",         "00ff",
        "c010", "ffffffff", "<" BROWSE ">", "<a." HOSTS "> 0021 0001"};
    struct prng prng = {8765};
    for (int i = 0; i < 20000; i++) {
        uint16_t id = (uint16_t)prng_below(&prng, 3);
        const char *tlvs = "";
        for (uint32_t count = prng_below(&prng, 3); count > 0; count--) {
            const char *data = "";
            for (uint32_t left = prng_below(&prng, 4); left > 0; left--)
                data = text("%s %s", data, pieces[prng_below(&prng, ARRAY_LEN(pieces))]);
            tlvs = text("%s %04x [%s]", tlvs, types[prng_below(&prng, ARRAY_LEN(types))], data);
        }
        size_t before = peers->responses;
        peer_send(peers, id, tlvs);
        assert_int_equal(peers->responses - before, !peers->aborted && id != 0);
        if (peers->aborted) {
            peer_reconnect(peers, CLIENT, true);
            keep_alive(15000, 15000);
        }
    }
}
