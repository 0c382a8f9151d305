/* A TTL above the cap is lowered, and the record is rechecked while it is in use. */
#include "support/scripted.h"
#include "support/subscribers.h"

#define FOREVER 0x7fffffff
#define HOST    "cam." HOSTS
#define ADDRESS UNIQUE("cam.local", DNS_A, FOREVER, "(203.0.113.1)")

/* Asks as a resolver does, every ten seconds. Returns how many replies had no answer. */
static size_t poll_for(int seconds, const char *owner, uint16_t type)
{
    size_t empty = 0;
    for (msec_t end = sim.now + SECONDS(seconds); sim.now < end; advance(SECONDS(10)))
        empty += count_of(look_up(owner, type), DNS_ANSWER, type) == 0;
    return empty;
}

CAMPUS_TEST(an_unused_record_ends_after_75_minutes_with_no_query)
{
    announce(ADDRESS);
    advance(SECONDS(4499));
    assert_int_equal(held("cam.local", DNS_A), 1);
    advance(SECONDS(1));
    assert_int_equal(held("cam.local", DNS_A), 0);
    assert_int_equal(packets_on(0), 0);
    assert_counter(mdns_engine_counters(&links.engine, 0)->ttls_capped, 1);
}

CAMPUS_TEST(a_record_of_any_type_is_rechecked_while_in_use_and_goes_with_its_device)
{
    const struct {
        const char *asked;
        struct rr record;
    } cases[] = {
        {HOST, ADDRESS},
        {HOST, UNIQUE("cam.local", DNS_AAAA, FOREVER, "(2001:db8::1)")},
        {HOST, UNIQUE("cam.local", DNS_HINFO, FOREVER, "00 00")},
        {"a." IPP SERVICES, UNIQUE("a." IPP "local", DNS_TXT, FOREVER, "00")},
        {"a." IPP SERVICES,
         UNIQUE("a." IPP "local", DNS_SRV, FOREVER, "000000000050 <example.org>")},
        {"1." REVERSE, UNIQUE("1." REVERSE, DNS_PTR, FOREVER, "<cam.local>")},
        {"b." HOSTS, UNIQUE("b.local", DNS_CNAME, FOREVER, "<example.org>")},
    };
    FOR_EACH(each, cases) {
        script(each->record);
        scripted_announce();
        assert_int_equal(poll_for(600, each->asked, each->record.type), 0);
        assert_in_range(scripted.questions, 5, 8);
        scripted.off = true;
        poll_for(120, each->asked, each->record.type);
        assert_int_equal(held(each->record.owner, each->record.type), 0);
    }
}

CAMPUS_TEST(a_member_is_a_known_answer_and_leaves_the_list_with_its_device)
{
    script(RR(IPP "local", DNS_PTR, FOREVER, "<a." IPP "local>"), ADDRESS,
           UNIQUE("a." IPP "local", DNS_SRV, FOREVER, "000000000050 <cam.local>"),
           UNIQUE("a." IPP "local", DNS_TXT, FOREVER, "00"));
    scripted_announce();
    assert_int_equal(browse(IPP SERVICES), 1);
    assert_int_equal(scripted.suppressed, 1);
    assert_int_equal(poll_for(6000, IPP SERVICES, DNS_PTR), 0);
    scripted.off = true;
    poll_for(140, IPP SERVICES, DNS_PTR);
    assert_int_equal(browse(IPP SERVICES), 0);
}

CAMPUS_TEST(an_nsec_with_such_a_ttl_denies_for_two_minutes)
{
    announce(ADDRESS, UNIQUE("cam.local", DNS_NSEC, FOREVER, "<cam.local> 00 01 40"));
    assert_denied_at_once(HOST, DNS_AAAA, HOSTS);
    advance(SECONDS(120));
    assert_int_equal(knows("cam.local", DNS_AAAA), MDNS_UNKNOWN);
}

PUSH_TEST(a_subscriber_gets_the_capped_ttl_and_then_the_removal)
{
    script(ADDRESS);
    peer_subscribe(peers, 1, HOST, DNS_A);
    advance(SECONDS(10000));
    assert_int_equal(peers->notifications, 1);
    assert_int_equal(peers->view[0].ttl, 4500);
    scripted.off = true;
    advance(SECONDS(120));
    assert_int_equal(peers->held, 0);
}

PUSH_TEST(a_subscribed_list_keeps_a_live_member_and_loses_a_silent_one)
{
    script(RR(IPP "local", DNS_PTR, FOREVER, "<a." IPP "local>"), ADDRESS,
           UNIQUE("a." IPP "local", DNS_SRV, FOREVER, "000000000050 <cam.local>"),
           UNIQUE("a." IPP "local", DNS_TXT, FOREVER, "00"));
    peer_subscribe(peers, 1, IPP SERVICES, DNS_PTR);
    advance(SECONDS(10000));
    assert_int_equal(peers->held, 1);
    assert_int_equal(peers->notifications, 1);
    scripted.off = true;
    advance(SECONDS(140));
    assert_int_equal(peers->held, 0);
}
