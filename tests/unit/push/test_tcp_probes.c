/* Sessions whose client sends no Keepalive, and which TCP keepalive probes keep or end. */
#include "support/subscribers.h"

#define BROWSE IPP SERVICES
#define HOUR   SECONDS(3600)

#define probes_sent() counter_get(&sessions.counters.tcp_probes)

/* Runs the session's timers for `duration`. Returns false as soon as they abort the session. */
static bool survives(msec_t duration, bool busy)
{
    msec_t end = sim.now + duration;
    for (msec_t due = 0; (due = session_deadline(&peers->session, busy)) <= end;) {
        assert_true(due > sim.now);
        advance(due - sim.now);
        if (!session_run_timers(&peers->session, busy, sim.now))
            return false;
    }
    advance(end - sim.now);
    return true;
}

static void subscribe_as_apple_does(void)
{
    peers->answers_probes = true;
    peer_subscribe(peers, 1, BROWSE, DNS_PTR);
}

PUSH_TEST(a_live_subscriber_is_kept_for_about_one_probe_an_interval)
{
    subscribe_as_apple_does();
    assert_true(survives(24 * HOUR, false));
    assert_in_range(probes_sent(), 23, 32);
    assert_int_equal(peers->responses, 2); /* to the SUBSCRIBE, and the server's timeouts */
    device_announce(add_device((struct traits){0}));
    advance(1);
    assert_int_equal(peers->held, 1);
}

PUSH_TEST(a_vanished_subscriber_is_reset_two_intervals_after_its_last_acknowledgement)
{
    subscribe_as_apple_does();
    assert_true(survives(5 * HOUR, false));
    uint64_t answered = probes_sent();
    peers->answers_probes = false;
    assert_false(survives(2 * HOUR, false));
    assert_int_equal(sim.now, peers->acked_at + 2 * HOUR);
    assert_in_range(probes_sent() - answered, 8, 10);
    assert_counter(sessions.counters.delinquent, 1);
}

PUSH_TEST(lost_probes_are_repeated)
{
    subscribe_as_apple_does();
    peers->answers_probes = false;
    assert_true(survives(SECONDS(110 * 60), false));
    peers->answers_probes = true;
    assert_true(survives(5 * HOUR, false));
}

PUSH_TEST(acknowledgements_do_not_keep_a_session_without_a_subscription)
{
    subscribe_as_apple_does();
    assert_true(survives(3 * HOUR, false));
    peer_unsubscribe(peers, 1);
    uint64_t before = probes_sent();
    assert_true(survives(SECONDS(29), false));
    peers->acked_at = sim.now;
    assert_false(survives(SECONDS(1), false));
    assert_int_equal(probes_sent(), before);
}

PUSH_TEST(a_session_with_another_operation_such_as_an_llq_is_kept_too)
{
    peers->answers_probes = true;
    peer_send(peers, 1, "0001 [00002710 00002710]");
    assert_true(survives(HOUR, true));
}

PUSH_TEST(the_probes_of_sessions_that_fell_quiet_together_are_spread_out)
{
    enum { SESSIONS = 1500, MINUTES = 15 };
    size_t by_minute[MINUTES] = {0};
    for (int i = 0; i < SESSIONS; i++) {
        peer_reconnect(peers, CLIENT, true);
        peer_send(peers, 1, "0001 [ffffffff ffffffff]");
        msec_t early = peers->session.traffic_at + HOUR - session_deadline(&peers->session, true);
        assert_in_range(early, 0, SECONDS(60 * MINUTES) - 1);
        by_minute[early / SECONDS(60)]++;
    }
    FOR_EACH(count, by_minute)
        assert_in_range(*count, 90, 110);
}
