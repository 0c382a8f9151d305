/* A device's NSEC record never denies what should exist, and a right one still denies at once. */
#include "support/scripted.h"
#include "support/subscribers.h"

#define HOST     "hass." HOSTS
#define INSTANCE "Home." IPP SERVICES

#define PTR  RR(IPP "local", DNS_PTR, 4500, "<Home." IPP "local>")
#define SRV  UNIQUE("Home." IPP "local", DNS_SRV, 120, "0000 0000 1fbb <hass.local>")
#define TXT  UNIQUE("Home." IPP "local", DNS_TXT, 4500, "01'a'")
#define A    UNIQUE("hass.local", DNS_A, 120, "(203.0.113.1)")
#define AAAA UNIQUE("hass.local", DNS_AAAA, 120, "(2001:db8::1)")

#define NSEC(owner, bitmap) UNIQUE(owner, DNS_NSEC, 4500, "<" owner ">" bitmap)
#define ONLY_A              "00 01 40"
#define ONLY_AAAA           "00 04 00000008"

static size_t answers(const char *owner, uint16_t type)
{
    return count_of(look_up(owner, type), DNS_ANSWER, type);
}

CAMPUS_TEST(an_nsec_that_lists_only_aaaa_does_not_deny_an_instance)
{
    script(PTR, SRV, TXT, A, NSEC("Home." IPP "local", ONLY_AAAA));
    announce(NSEC("Home." IPP "local", ONLY_AAAA));
    assert_counter(mdns_engine_counters(&links.engine, 0)->nsecs_ignored, 1);
    assert_int_equal(answers(INSTANCE, DNS_SRV), 1);
    assert_int_equal(answers(INSTANCE, DNS_TXT), 1);
    assert_answers(look_up(INSTANCE, DNS_NSEC),
                   RR(INSTANCE, DNS_NSEC, 10,
                      "<\\000.home." IPP "building 1.example.com> 00 06 000080004001"));
}

CAMPUS_TEST(an_instance_is_not_denied_half_of_its_records)
{
    script(SRV, TXT, A);
    announce(SRV, A, NSEC("Home." IPP "local", "00 05 0000000040"));
    assert_int_equal(answers(INSTANCE, DNS_TXT), 1);
}

CAMPUS_TEST(an_nsec_does_not_deny_the_ptr_of_a_reverse_name)
{
    script(UNIQUE("1." REVERSE, DNS_PTR, 120, "<hass.local>"));
    announce(NSEC("1." REVERSE, ONLY_A));
    assert_int_equal(answers("1." REVERSE, DNS_PTR), 1);
}

CAMPUS_TEST(a_list_of_the_missing_types_denies_no_address)
{
    script(A, NSEC("hass.local", ONLY_AAAA));
    scripted_announce();
    assert_answers(look_up(HOST, DNS_NSEC),
                   RR(HOST, DNS_NSEC, 10, "<\\000." HOST "> 00 06 400000000001"));
    advance(SECONDS(200));
    announce(NSEC("hass.local", ONLY_AAAA));
    assert_int_equal(answers(HOST, DNS_A), 1);
}

CAMPUS_TEST(the_host_of_a_service_is_not_denied_its_only_family)
{
    script(AAAA);
    announce(NSEC("hass.local", ONLY_A));
    announce(SRV);
    assert_int_equal(answers(HOST, DNS_AAAA), 1);
    advance(SECONDS(200));
    announce(NSEC("hass.local", ONLY_A));
    assert_int_equal(answers(HOST, DNS_AAAA), 1);
}

CAMPUS_TEST(an_nsec_with_no_address_does_not_hide_a_service)
{
    script(PTR, SRV, TXT, A);
    announce(PTR, SRV, TXT, NSEC("hass.local", "00 03 000080"));
    assert_int_equal(browse(IPP SERVICES), 1);
    assert_int_equal(answers(HOST, DNS_A), 1);
}

CAMPUS_TEST(another_device_cannot_deny_a_hosts_records)
{
    script(A, AAAA);
    stranger_announces(NSEC("hass.local", ONLY_A));
    announce(A);
    stranger_announces(NSEC("hass.local", ONLY_A));
    assert_int_equal(answers(HOST, DNS_AAAA), 1);
}

CAMPUS_TEST(an_nsec_ends_with_an_older_record_that_it_leaves_out)
{
    script(A, AAAA);
    announce(AAAA);
    advance(SECONDS(60));
    announce(A, NSEC("hass.local", ONLY_A));
    advance(SECONDS(61));
    assert_int_equal(answers(HOST, DNS_AAAA), 1);
}

CAMPUS_TEST(a_right_nsec_denies_at_once_wherever_it_stands_in_the_message)
{
    announce(NSEC("hass.local", ONLY_AAAA), NSEC("Home." IPP "local", "00 05 0000800040"), SRV,
             AAAA);
    assert_denied_at_once(HOST, DNS_A, HOSTS);
    assert_denied_at_once(INSTANCE, DNS_HINFO, SERVICES);
}

CAMPUS_TEST(an_nsec_alone_is_believed_as_the_answer_to_a_question)
{
    announce(SRV);
    client_send(&latest, request_for(HOST, DNS_AAAA));
    advance(5);
    announce(NSEC("hass.local", ONLY_A));
    assert_nodata(client_await(&latest), HOSTS);
    assert_in_range(latest.took, 5, 10);
}

PUSH_TEST(a_subscriber_gets_the_records_that_a_wrong_nsec_denies)
{
    script(SRV, A, NSEC("Home." IPP "local", ONLY_AAAA));
    announce(NSEC("Home." IPP "local", ONLY_AAAA));
    peer_subscribe(peers, 1, INSTANCE, DNS_SRV);
    advance(SECONDS(600));
    assert_int_equal(peer_holds(peers, INSTANCE, DNS_SRV), 1);
    assert_int_equal(peers->notifications, 1);
}

/* The query for A is lost, and python-zeroconf answers the question for AAAA that goes with it. */
CAMPUS_TEST(the_answer_to_an_added_aaaa_question_does_not_deny_a)
{
    client_send(&latest, request_for(HOST, DNS_A));
    advance(500);
    announce(NSEC("hass.local", ONLY_AAAA));
    script(A, NSEC("hass.local", ONLY_AAAA));
    assert_int_equal(count_of(client_await(&latest), DNS_ANSWER, DNS_A), 1);
}

CAMPUS_TEST(a_host_with_only_aaaa_is_denied_a_when_its_address_arrives)
{
    client_send(&latest, request_for(HOST, DNS_A));
    advance(5);
    announce(AAAA, NSEC("hass.local", ONLY_AAAA));
    assert_nodata(client_await(&latest), HOSTS);
    assert_in_range(latest.took, 5, 10);
}
