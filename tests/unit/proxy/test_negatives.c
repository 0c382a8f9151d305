/* Negative answers: which come before the six-second timeout, and how long they are cached. */
#include "support/clients.h"

#define BROWSE   IPP SERVICES
#define HOST     "host-1." HOSTS
#define REVERSE6 "8.7.6.5.4.3.2.1.8.b.d.0.1.0.0.2.ip6.arpa"

static const struct traits ordinary;

static void assert_denied_after(const char *owner, uint16_t type, const char *apex, msec_t min_time,
                                msec_t max_time)
{
    assert_nodata(look_up(owner, type), apex);
    assert_in_range(latest.took, min_time, max_time);
}

/* RFC 9156. */
CAMPUS_TEST(qname_minimisation_queries_are_denied_at_once)
{
    static const uint16_t types[] = {DNS_A, DNS_AAAA, DNS_NS, DNS_HTTPS};
    static const char *const heads[] = {
        "_tcp.",         "_UDP.",   IPP,  "_sub." IPP, COLOR,    "Lobby." IPP,
        "_dns-sd._udp.", TYPE_LIST, "_.", "_._tcp.",   "_." IPP,
    };
    FOR_EACH(type, types) {
        FOR_EACH(head, heads)
            assert_denied_at_once(text("%s" SERVICES, *head), *type, SERVICES);
        assert_denied_at_once("7." REVERSE, *type, REVERSE);
        assert_denied_at_once("_dns-sd._udp.0." REVERSE, *type, REVERSE);
        for (size_t nibbles = 1; nibbles <= 16; nibbles++)
            assert_denied_at_once(text("%s" REVERSE6, repeat("a.", nibbles)), *type, REVERSE6);
    }
    advance(SECONDS(10));
    assert_int_equal(packets_on(0), 0);
}

CAMPUS_TEST(an_empty_non_terminal_has_no_type_at_all)
{
    static const uint16_t types[] = {DNS_PTR, DNS_TXT, DNS_SRV, DNS_ANY, DNS_NSEC, DNS_NSEC3};
    FOR_EACH(type, types) {
        assert_denied_at_once("_tcp." SERVICES, *type, SERVICES);
        assert_denied_at_once("_sub." BROWSE, *type, SERVICES);
        assert_denied_at_once("0.0." REVERSE6, *type, REVERSE6);
        assert_denied_at_once("256." REVERSE, *type, REVERSE);
        assert_denied_at_once("1.1." REVERSE, *type, REVERSE);
    }
}

CAMPUS_TEST(what_a_device_could_have_goes_to_the_link)
{
    static const struct rr questions[] = {
        {.owner = "tcp." HOSTS, .type = DNS_A},
        {.owner = "a_b." HOSTS, .type = DNS_AAAA},
        {.owner = "a.b." HOSTS, .type = DNS_A},
        {.owner = "_kerberos." SERVICES, .type = DNS_TXT},
        {.owner = "_ldap._tcp." SERVICES, .type = DNS_SRV},
        {.owner = "_odd." BROWSE, .type = DNS_SRV},
        {.owner = "255." REVERSE, .type = DNS_PTR},
        {.owner = "F.0.0.0.0.0.0.0.0.0.0.0.0.0.0.A." REVERSE6, .type = DNS_PTR},
    };
    FOR_EACH(question, questions)
        assert_int_equal(ask(question->owner, question->type).len, 0);
}

CAMPUS_TEST(a_cached_record_outweighs_the_form_of_its_name)
{
    announce(RR("_odd.local", DNS_A, 120, "(203.0.113.1)"));
    assert_answers(ask("_odd." HOSTS, DNS_A), RR("_odd." HOSTS, DNS_A, 10, "(203.0.113.1)"));
}

CAMPUS_TEST(a_known_host_that_sends_no_nsec_is_denied_other_types_within_300_ms)
{
    static const uint16_t types[] = {DNS_AAAA, DNS_HTTPS, DNS_MX, DNS_TXT, DNS_PTR};
    device_announce(add_device(ordinary));
    FOR_EACH(type, types)
        assert_denied_after(HOST, *type, HOSTS, 120, 300);
    assert_pending_counter(denied_early, ARRAY_LEN(types));
}

CAMPUS_TEST(an_uncached_host_is_denied_other_types_within_300_ms)
{
    add_device(ordinary);
    add_device((struct traits){.ipv4 = "", .ipv6 = "2001:db8::2"});
    assert_denied_after(HOST, DNS_HTTPS, HOSTS, 120, 300);
    assert_denied_after("host-2." HOSTS, DNS_A, HOSTS, 120, 300);
}

CAMPUS_TEST(a_browser_that_asks_for_three_types_at_once_has_them_all_within_300_ms)
{
    static const uint16_t types[] = {DNS_HTTPS, DNS_AAAA, DNS_A};
    static struct client clients[ARRAY_LEN(types)];
    add_device(ordinary);
    for (size_t i = 0; i < ARRAY_LEN(types); i++) {
        client_send(&clients[i], request_for(HOST, types[i]));
        advance(1);
    }
    advance(297);
    assert_nodata(clients[0].reply, HOSTS);
    assert_nodata(clients[1].reply, HOSTS);
    assert_answers(clients[2].reply, RR(HOST, DNS_A, 10, "(203.0.113.1)"));
}

CAMPUS_TEST(a_known_host_is_still_asked_for_what_it_has_not_said)
{
    add_device((struct traits){.ipv6 = "2001:db8::1", .delay = 150});
    announce(RR("host-1.local", DNS_A, 120, "(203.0.113.1)"));
    assert_answers(look_up(HOST, DNS_AAAA), RR(HOST, DNS_AAAA, 10, "(2001:db8::1)"));
}

CAMPUS_TEST(a_host_that_sends_nsec_is_not_waited_for)
{
    add_device((struct traits){.sends_nsec = true});
    assert_denied_after(HOST, DNS_AAAA, HOSTS, 0, 10);
    assert_denied_at_once(HOST, DNS_HTTPS, HOSTS);
}

CAMPUS_TEST(a_known_host_is_not_denied_anything_unasked)
{
    device_announce(add_device(ordinary));
    set_link_up(0, false);
    assert_error(look_up(HOST, DNS_AAAA), DNS_SERVFAIL);
    assert_int_equal(ask(HOST, DNS_AAAA).len, 0);
}

CAMPUS_TEST(a_slow_instance_gets_the_full_time_for_its_txt)
{
    add_device((struct traits){.delay = 900});
    announce(RR("Printer 1." IPP "local", DNS_SRV, 120, "0000 0000 0277 <host-1.local>"));
    assert_int_equal(count_of(look_up("Printer 1." BROWSE, DNS_TXT), DNS_ANSWER, DNS_TXT), 1);
}

/* RFC 8766 5.6. */
CAMPUS_TEST(a_name_that_nobody_has_takes_six_seconds)
{
    add_device(ordinary);
    assert_denied_after("nobody." HOSTS, DNS_A, HOSTS, 6000, 6000);
    assert_denied_after("Nobody." BROWSE, DNS_SRV, SERVICES, 6000, 6000);
    assert_denied_after("_ssh._tcp." SERVICES, DNS_PTR, SERVICES, 6000, 6000);
    assert_denied_after("99." REVERSE, DNS_PTR, REVERSE, 6000, 6000);
}

CAMPUS_TEST(a_denial_is_remembered_for_ten_seconds_however_often_it_is_used)
{
    look_up(HOST, DNS_A);
    for (int i = 0; i < 9; i++) {
        advance(1111);
        assert_denied_at_once("HOST-1." SERVICES, DNS_A, SERVICES);
    }
    assert_int_equal(packets_on(0), (3 + 1) * 2); /* three tries, and one for AAAA */
    advance(1);
    assert_int_equal(ask(HOST, DNS_A).len, 0);
}

CAMPUS_TEST(a_negative_entry_holds_only_for_its_name_type_and_link)
{
    look_up(HOST, DNS_TXT);
    assert_int_equal(ask(HOST, DNS_HINFO).len, 0);
    assert_int_equal(ask("host-2." HOSTS, DNS_TXT).len, 0);
    assert_int_equal(ask("host-1." LAB, DNS_TXT).len, 0);
}

CAMPUS_TEST(an_announcement_of_the_record_ends_a_negative_entry_at_once)
{
    static struct client clients[2];
    client_send(&clients[0], request_for(HOST, DNS_A));
    client_send(&clients[1], request_for(BROWSE, DNS_PTR));
    advance(SECONDS(7));
    device_announce(add_device(ordinary));
    assert_answers(ask(HOST, DNS_A), RR(HOST, DNS_A, 10, "(203.0.113.1)"));
    assert_int_equal(browse(BROWSE), 1);
}

CAMPUS_TEST(any_record_at_or_pointing_to_the_name_ends_a_negative_entry)
{
    const struct rr announcements[] = {
        RR("HOST-1.local", DNS_AAAA, 1, "(2001:db8::1)"),
        RR("a." IPP "local", DNS_SRV, 1, "000000000277 <HOST-1.local>"),
        RR("1." REVERSE, DNS_PTR, 1, "<host-1.local>"),
        RR("alias.local", DNS_CNAME, 1, "<host-1.local>"),
    };
    FOR_EACH(record, announcements) {
        look_up(HOST, DNS_A);
        announce(*record);
        assert_int_equal(ask(HOST, DNS_A).len, 0);
    }
}

CAMPUS_TEST(goodbyes_and_records_of_other_names_or_links_keep_a_negative_entry)
{
    look_up(HOST, DNS_A);
    announce(RR("host-1.local", DNS_A, 0, "(203.0.113.1)"),
             RR("1." REVERSE, DNS_PTR, 0, "<host-1.local>"),
             RR("host-2.local", DNS_A, 120, "(203.0.113.2)"));
    announce_on(1, RECORDS(RR("host-1.local", DNS_A, 120, "(203.0.113.1)")));
    assert_denied_at_once(HOST, DNS_A, HOSTS);
}

CAMPUS_TEST(a_list_that_was_empty_lately_is_asked_for_again_but_briefly)
{
    browse(BROWSE);
    for (int i = 0; i < 30; i++) {
        advance(SECONDS(130));
        assert_denied_after(BROWSE, DNS_PTR, SERVICES, 120, 250);
    }
    add_devices(5, ordinary);
    advance(SECONDS(130));
    assert_int_equal(browse(BROWSE), 5);
}

CAMPUS_TEST(the_timeouts_and_the_negative_ttl_are_settings)
{
    struct mdns_timing timing = MDNS_TIMING_DEFAULT;
    timing.missing_type = 50;
    timing.silence = SECONDS(1);
    timing.negative = 0;
    set_timing(timing);
    add_device(ordinary);
    for (int i = 0; i < 2; i++) {
        assert_denied_after(HOST, DNS_AAAA, HOSTS, 50, 50);
        assert_denied_after("nobody." HOSTS, DNS_A, HOSTS, 1000, 1000);
    }
}

CAMPUS_TEST(a_retransmission_joins_the_waiting_question_and_keeps_its_deadline)
{
    static struct client tries[6];
    FOR_EACH(try, tries) {
        client_send(try, request_for(try == tries ? HOST : "HOST-1." HOSTS, DNS_A));
        advance(SECONDS(1));
    }
    FOR_EACH(try, tries) {
        assert_int_equal(try->replies, 1);
        assert_int_equal(try->sent_at + try->took, sim.start + SECONDS(6));
        assert_nodata(try->reply, HOSTS);
    }
    assert_pending_counter(joined, 5);
    assert_int_equal(packets_on(0), (3 + 1) * 2); /* three tries, and one for AAAA */
}

CAMPUS_TEST(a_late_host_has_time_to_send_its_other_family)
{
    struct client client;
    client_send(&client, request_for("late." HOSTS, DNS_A));
    advance(300);
    announce(RR("late.local", DNS_AAAA, 120, "(2001:db8::1)"));
    advance(150);
    announce(RR("late.local", DNS_A, 120, "(203.0.113.1)"));
    assert_answers(client_await(&client), RR("late." HOSTS, DNS_A, 10, "(203.0.113.1)"));
}

/* RFC 6762 6. */
CAMPUS_TEST(no_device_can_deny_or_redirect_a_shared_name)
{
    add_device((struct traits){0});
    announce(UNIQUE(IPP "local", DNS_NSEC, 4500, "<" IPP "local> 00 01 40"),
             UNIQUE(IPP "local", DNS_CNAME, 4500, "<elsewhere.local>"));
    assert_int_equal(browse(IPP SERVICES), 1);
}

CAMPUS_TEST(an_nsec_does_not_outlive_a_record_that_it_wrongly_denies)
{
    add_device((struct traits){0});
    announce(RR("host-1.local", DNS_A, 5, "(203.0.113.1)"),
             UNIQUE("host-1.local", DNS_NSEC, 4500, "<host-1.local> 00 04 00000008"));
    advance(SECONDS(6));
    assert_answers(look_up("host-1." HOSTS, DNS_A),
                   RR("host-1." HOSTS, DNS_A, 10, "(203.0.113.1)"));
}
