/* A host whose name has no ".local" is served in the host zone. */
#include "support/scripted.h"
#include "support/subscribers.h"

#define HOST     "vacuum-1." HOSTS
#define INSTANCE "Vacuum." IPP SERVICES

#define PTR          RR(IPP "local", DNS_PTR, 4500, "<Vacuum." IPP "local>")
#define SRV          UNIQUE("Vacuum." IPP "local", DNS_SRV, 120, "0000 0000 0050 <vacuum-1>")
#define TXT          UNIQUE("Vacuum." IPP "local", DNS_TXT, 4500, "00")
#define BARE_ADDRESS UNIQUE("vacuum-1", DNS_A, 120, "(203.0.113.1)")
#define RIVAL        UNIQUE("vacuum-1.local", DNS_A, 120, "(203.0.113.9)")

#define SERVED_ADDRESS RR(HOST, DNS_A, 10, "(203.0.113.1)")

CAMPUS_TEST(the_service_leads_to_an_address_in_the_host_zone)
{
    announce(PTR, SRV, TXT, BARE_ADDRESS, UNIQUE("1." REVERSE, DNS_PTR, 120, "<vacuum-1>"),
             UNIQUE("vacuum-1", DNS_NSEC, 120, "<vacuum-1> 00 01 40"));
    assert_answers(ask(INSTANCE, DNS_SRV), RR(INSTANCE, DNS_SRV, 10, "0000 0000 0050 <" HOST ">"));
    assert_true(has_record(ask(INSTANCE, DNS_SRV), DNS_ADDITIONAL, SERVED_ADDRESS));
    assert_true(has_record(look_up(IPP SERVICES, DNS_PTR), DNS_ADDITIONAL, SERVED_ADDRESS));
    assert_answers(ask(HOST, DNS_A), SERVED_ADDRESS);
    assert_answers(ask("1." REVERSE, DNS_PTR), RR("1." REVERSE, DNS_PTR, 10, "<" HOST ">"));
    assert_denied_at_once(HOST, DNS_AAAA, HOSTS);
}

CAMPUS_TEST(an_expired_address_is_asked_for_by_the_bare_name)
{
    script(BARE_ADDRESS);
    scripted_announce();
    advance(SECONDS(1000));
    assert_answers(look_up(HOST, DNS_A), SERVED_ADDRESS);
    assert_in_range(latest.took, 1, 10);
}

CAMPUS_TEST(a_bare_target_is_enough_to_ask_by_the_bare_name)
{
    script(BARE_ADDRESS);
    announce(SRV);
    assert_answers(look_up(HOST, DNS_A), SERVED_ADDRESS);
}

CAMPUS_TEST(prefetch_keeps_a_bare_host_cached)
{
    script(PTR, SRV, TXT, BARE_ADDRESS);
    browse(IPP SERVICES);
    for (int poll = 0; poll < 60; poll++) {
        advance(SECONDS(10));
        assert_true(has_record(look_up(IPP SERVICES, DNS_PTR), DNS_ADDITIONAL, SERVED_ADDRESS));
    }
}

CAMPUS_TEST(a_bare_announcement_does_not_keep_the_name_in_local_from_being_asked)
{
    script(RIVAL);
    scripted_announce();
    stranger_announces(SRV, BARE_ADDRESS);
    advance(SECONDS(200));
    assert_answers(look_up(HOST, DNS_A), RR(HOST, DNS_A, 10, "(203.0.113.9)"));
    assert_in_range(latest.took, 1, 10);
}

CAMPUS_TEST(a_bare_host_with_no_usable_address_is_suppressed)
{
    announce(PTR, SRV, TXT, UNIQUE("vacuum-1", DNS_A, 120, "(169.254.0.1)"));
    assert_int_equal(browse(IPP SERVICES), 0);
}

PUSH_TEST(a_subscriber_sees_the_address_come_and_go)
{
    peer_subscribe(peers, 1, HOST, DNS_A);
    announce(BARE_ADDRESS);
    advance(100);
    assert_int_equal(peer_holds(peers, HOST, DNS_A), 1);
    announce(UNIQUE("vacuum-1", DNS_A, 0, "(203.0.113.1)"));
    advance(1100);
    assert_int_equal(peer_holds(peers, HOST, DNS_A), 0);
}

CAMPUS_TEST(nothing_but_a_hosts_address_gets_in_without_local)
{
    static const char *const owners[] = {".", "LOCAL", "_tcp", "a.b", "www.example.com", (HOST)};
    FOR_EACH(owner, owners)
        announce(RR(*owner, DNS_A, 120, "(203.0.113.1)"));
    announce(RR("vacuum-1", DNS_TXT, 120, "00"), RR("vacuum-1", DNS_CNAME, 120, "<a.local>"),
             RR("vacuum-1", DNS_NS, 120, "<a.local>"));
    assert_counter(cache_of(0)->counters.records, 0);
}

CAMPUS_TEST(other_targets_stay_as_they_are)
{
    announce(RR("Vacuum." IPP "local", DNS_SRV, 120, "0000 0000 0050 <a.example.org>"),
             RR("Vacuum." IPP "local", DNS_SRV, 120, "0000 0000 0050 00"));
    assert_answers(ask(INSTANCE, DNS_SRV),
                   RR(INSTANCE, DNS_SRV, 10, "0000 0000 0050 <a.example.org>"),
                   RR(INSTANCE, DNS_SRV, 10, "0000 0000 0050 00"));
}

CAMPUS_TEST(a_name_in_local_takes_precedence_whichever_comes_first)
{
    announce(PTR, SRV, TXT, BARE_ADDRESS);
    stranger_announces(RIVAL);
    for (int round = 0; round < 2; round++) {
        assert_answers(ask(HOST, DNS_A), RR(HOST, DNS_A, 10, "(203.0.113.9)"));
        assert_nodata(ask(INSTANCE, DNS_SRV), SERVICES);
        assert_int_equal(browse(IPP SERVICES), 0);
        advance(SECONDS(2));
        announce(PTR, SRV, TXT, BARE_ADDRESS, UNIQUE("vacuum-1", DNS_A, 0, "(203.0.113.9)"));
        advance(SECONDS(2));
    }
    assert_counter(mdns_engine_counters(&links.engine, 0)->bare_name_clashes, 5);
    stranger_announces(UNIQUE("vacuum-1.local", DNS_A, 0, "(203.0.113.9)"));
    advance(SECONDS(2));
    announce(BARE_ADDRESS);
    assert_int_equal(browse(IPP SERVICES), 1);
}

CAMPUS_TEST(another_devices_service_does_not_lead_to_the_bare_host)
{
    announce(BARE_ADDRESS);
    stranger_announces(
        UNIQUE("Other." IPP "local", DNS_SRV, 120, "0000 0000 0050 <vacuum-1.local>"));
    assert_int_equal(count_of(ask("Other." IPP SERVICES, DNS_SRV), DNS_ADDITIONAL, DNS_A), 0);
}

CAMPUS_TEST(one_device_may_use_both_forms)
{
    announce(SRV, UNIQUE("vacuum-1.local", DNS_A, 120, "(203.0.113.1)"), BARE_ADDRESS);
    assert_true(has_record(ask(INSTANCE, DNS_SRV), DNS_ADDITIONAL, SERVED_ADDRESS));
    assert_counter(mdns_engine_counters(&links.engine, 0)->bare_name_clashes, 0);
}

CAMPUS_TEST(a_bare_address_does_not_take_the_host_of_another_devices_service)
{
    stranger_announces(
        UNIQUE("Other." IPP "local", DNS_SRV, 120, "0000 0000 0050 <vacuum-1.local>"));
    announce(BARE_ADDRESS);
    assert_int_equal(count_of(ask("Other." IPP SERVICES, DNS_SRV), DNS_ADDITIONAL, DNS_A), 0);
}

CAMPUS_TEST(a_name_in_local_is_kept_after_its_address_has_expired)
{
    script(RIVAL);
    scripted_announce();
    advance(SECONDS(200));
    stranger_announces(UNIQUE("vacuum-1", DNS_A, 4500, "(203.0.113.1)"));
    assert_answers(look_up(HOST, DNS_A), RR(HOST, DNS_A, 10, "(203.0.113.9)"));
}

CAMPUS_TEST(a_bare_host_gets_the_name_of_a_device_that_has_left)
{
    stranger_announces(RIVAL);
    script(BARE_ADDRESS);
    advance(SECONDS(4500));
    scripted_announce();
    assert_answers(ask(HOST, DNS_A), SERVED_ADDRESS);
}

PUSH_TEST(a_subscriber_loses_a_service_whose_bare_host_is_taken)
{
    for (int suppress = 0; suppress < 2; suppress++) {
        campus.proxy.links[0].policy.suppress = suppress;
        announce(SRV, BARE_ADDRESS);
        if (!suppress)
            peer_subscribe(peers, 1, INSTANCE, DNS_SRV);
        advance(SECONDS(2));
        assert_int_equal(peer_holds(peers, INSTANCE, DNS_SRV), 1);
        stranger_announces(RIVAL);
        advance(SECONDS(2));
        assert_int_equal(peer_holds(peers, INSTANCE, DNS_SRV), 0);
        stranger_announces(UNIQUE("vacuum-1.local", DNS_A, 0, "(203.0.113.9)"));
        advance(SECONDS(2));
    }
}
