/* Records that are of no use off the link (RFC 8766 5.5.2). */
#include "support/clients.h"

#define BROWSE   IPP SERVICES
#define INSTANCE "Printer 1." BROWSE
#define HOST     "host-1." HOSTS

static const struct traits ordinary;

static bool shows_address(const char *client, const char *address)
{
    static unsigned serial;
    uint16_t type = strchr(address, ':') ? DNS_AAAA : DNS_A;
    announce(RR(text("%u.local", ++serial), type, 120, text("(%s)", address)));
    struct bytes reply = look_up_from(client, text("%u." HOSTS, serial), type);
    assert_false(latest.missed);
    assert_int_equal(header_of(reply).flags, DNS_QR | DNS_AA);
    return count_of(reply, DNS_ANSWER, type) > 0;
}

static void set_realm(enum ip_family family)
{
    set_prefix(&campus.links[0].policy.realms[family], "192.0.2.0/25");
}

CAMPUS_TEST(link_local_loopback_and_unspecified_addresses_are_left_out)
{
    static const char *const unusable[] = {
        "169.254.0.0", "169.254.255.255", "127.0.0.1", "127.255.0.9", "0.0.0.0",
        "fe80::1",     "febf::1",         "::1",       "::"};
    static const char *const usable[] = {"169.253.255.255", "169.255.0.0", "128.0.0.1",
                                         "10.0.0.1",        "fd00::1",     "2001:db8::1"};
    FOR_EACH(address, unusable)
        assert_false(shows_address(CLIENT, *address));
    FOR_EACH(address, usable)
        assert_true(shows_address(CLIENT, *address));
    assert_counter(campus.counters.suppressed, ARRAY_LEN(unusable));
}

CAMPUS_TEST(the_rest_of_the_set_stays)
{
    announce(RR("host-1.local", DNS_AAAA, 120, "(fe80::1)"),
             RR("host-1.local", DNS_AAAA, 120, "(2001:db8::1)"),
             RR("host-1.local", DNS_A, 120, "(169.254.0.1)"));
    assert_answers(ask(HOST, DNS_AAAA), RR(HOST, DNS_AAAA, 10, "(2001:db8::1)"));
    assert_answers(ask(HOST, DNS_ANY), RR(HOST, DNS_AAAA, 10, "(2001:db8::1)"));
}

CAMPUS_TEST(a_service_with_no_usable_address_loses_its_srv_and_its_ptrs)
{
    add_device((struct traits){.ipv4 = "169.254.0.1", .ipv6 = "fe80::1"});
    add_device((struct traits){.ipv6 = "fe80::2"});
    assert_answers(look_up(BROWSE, DNS_PTR), RR(BROWSE, DNS_PTR, 10, "<Printer 2." BROWSE ">"));
    assert_in_range(latest.took, 120, 250);
    assert_int_equal(header_of(latest.reply).counts[DNS_ADDITIONAL], 3);
    assert_int_equal(browse(COLOR SERVICES), 1);
    assert_denied_at_once(INSTANCE, DNS_SRV, SERVICES);
}

CAMPUS_TEST(a_service_returns_as_soon_as_it_has_a_usable_address)
{
    add_device((struct traits){.ipv4 = "169.254.0.1", .ipv6 = "fe80::1"});
    assert_int_equal(browse(BROWSE), 0);
    announce(RR("host-1.local", DNS_A, 120, "(203.0.113.1)"));
    assert_int_equal(browse(BROWSE), 1);
}

CAMPUS_TEST(an_instance_stays_while_one_of_its_srv_records_does)
{
    device_announce(add_device((struct traits){.ipv4 = "169.254.0.1", .sends_nsec = true}));
    announce(RR("Printer 1." IPP "local", DNS_SRV, 120, "000000000277 <good.local>"),
             RR("good.local", DNS_A, 120, "(203.0.113.2)"));
    assert_int_equal(browse(BROWSE), 1);
    assert_answers(ask(INSTANCE, DNS_SRV),
                   RR(INSTANCE, DNS_SRV, 10, "000000000277 <good." HOSTS ">"));
}

CAMPUS_TEST(what_is_not_known_yet_is_not_unusable)
{
    add_device((struct traits){.only_ptr = true});
    add_device((struct traits){.ipv4 = ""});
    for (; elapsed() < SECONDS(300); advance(SECONDS(1))) {
        /* Until the host has left three queries for its addresses unanswered. */
        size_t count = browse(BROWSE);
        assert_in_range(count, elapsed() < SECONDS(6) ? 2 : 1, elapsed() < SECONDS(7) ? 2 : 1);
    }
    assert_counter(campus.counters.misses, 1);
}

CAMPUS_TEST(a_goodbye_for_the_last_address_takes_the_service_with_it)
{
    struct device *device = add_device(ordinary);
    assert_int_equal(browse(BROWSE), 1);
    device_set_power(device, false);
    announce(RR("host-1.local", DNS_A, 0, "(203.0.113.1)"));
    advance(SECONDS(1));
    assert_int_equal(browse(BROWSE), 0);
    assert_in_range(latest.took, 200, 300);
}

CAMPUS_TEST(one_lost_follow_up_hides_a_host_only_until_the_repeat)
{
    announce(RR("Printer 1." IPP "local", DNS_SRV, 120, "000000000277 <host-1.local>"),
             RR("host-1.local", DNS_AAAA, 120, "(fe80::1)"));
    add_device((struct traits){.lost_queries = 2});
    assert_nodata(look_up(INSTANCE, DNS_SRV), SERVICES);
    advance(SECONDS(1));
    assert_int_equal(count_of(look_up(INSTANCE, DNS_SRV), DNS_ANSWER, DNS_SRV), 1);
}

CAMPUS_TEST(any_at_a_doubtful_host_asks_for_the_other_family)
{
    add_device(ordinary);
    announce(RR("host-1.local", DNS_AAAA, 120, "(fe80::1)"));
    assert_answers(look_up(HOST, DNS_ANY), RR(HOST, DNS_A, 10, "(203.0.113.1)"));
}

CAMPUS_TEST(a_host_with_too_many_records_to_walk_is_shown)
{
    announce(RR("Printer 1." IPP "local", DNS_SRV, 120, "000000000277 <host-1.local>"));
    for (int i = 1; i <= VIEW_HOST_RECORDS_MAX; i++)
        announce(RR("host-1.local", DNS_AAAA, 120, text("(fe80::%d)", i)));
    assert_nodata(look_up(INSTANCE, DNS_SRV), SERVICES);
    announce(RR("host-1.local", DNS_AAAA, 120, "(fe80::1:1)"));
    assert_int_equal(count_of(look_up(INSTANCE, DNS_SRV), DNS_ANSWER, DNS_SRV), 1);
}

CAMPUS_TEST(a_host_that_says_it_has_no_address_is_unusable)
{
    add_device((struct traits){.ipv4 = "", .sends_nsec = true});
    assert_int_equal(browse(BROWSE), 0);
    for (int poll = 0; poll < 60; poll++) {
        advance(SECONDS(10));
        assert_int_equal(browse(BROWSE), 0);
    }
}

/* RFC 6762 6.2. */
CAMPUS_TEST(a_link_local_address_of_one_family_does_not_make_a_host_unusable)
{
    add_device((struct traits){
        .ipv6 = "fe80::1", .splits_addresses = true, .disabled_on[IP_V4] = true, .delay = 100});
    struct bytes reply = look_up(INSTANCE, DNS_SRV);
    assert_int_equal(count_of(reply, DNS_ANSWER, DNS_SRV), 1);
    assert_section(reply, DNS_ADDITIONAL, RECORDS(RR(HOST, DNS_A, 10, "(203.0.113.1)")));
    assert_in_range(latest.took, 200, 300);
}

CAMPUS_TEST(a_host_that_keeps_quiet_about_the_other_family_is_unusable_after_a_short_wait)
{
    device_announce(add_device((struct traits){.ipv4 = "", .ipv6 = "fe80::1"}));
    assert_nodata(look_up(INSTANCE, DNS_SRV), SERVICES);
    assert_in_range(latest.took, 120, 300);
    assert_denied_at_once(INSTANCE, DNS_SRV, SERVICES);
}

CAMPUS_TEST(an_unusable_host_neither_reappears_nor_makes_a_busy_list_wait)
{
    add_device((struct traits){.ipv4 = "", .ipv6 = "fe80::1"});
    add_device((struct traits){.ipv4 = "169.254.0.2", .sends_nsec = true});
    add_device((struct traits){.ipv4 = "169.254.0.3", .host_ttl = 4500, .sends_nsec = true});
    add_device(ordinary);
    for (; elapsed() < SECONDS(5000); advance(SECONDS(5)))
        assert_int_equal(browse(BROWSE), 1);
    assert_counter(campus.counters.misses, 1);
}

CAMPUS_TEST(an_unusable_host_that_sends_nsec_only_when_asked_does_not_make_a_list_wait)
{
    add_device((struct traits){.ipv4 = "169.254.0.1", .sends_nsec = true, .no_additionals = true});
    add_device(ordinary);
    browse(BROWSE);
    for (advance(SECONDS(1)); elapsed() < SECONDS(1000); advance(SECONDS(5)))
        assert_int_equal(browse(BROWSE), 1);
    assert_counter(campus.counters.misses, 1);
}

CAMPUS_TEST(an_unusable_host_that_has_vanished_does_not_hold_up_a_list)
{
    struct device *device = add_device((struct traits){.ipv4 = "169.254.0.1", .host_ttl = 4500});
    add_device(ordinary);
    browse(BROWSE);
    device_set_power(device, false);
    for (advance(SECONDS(300)); elapsed() < SECONDS(330); advance(SECONDS(1))) {
        assert_int_equal(browse(BROWSE), 1);
        assert_in_range(latest.took, 0, 300);
    }
}

CAMPUS_TEST(a_host_in_doubt_is_shown_if_the_link_cannot_be_asked)
{
    device_announce(add_device((struct traits){.ipv4 = "169.254.0.1"}));
    set_link_up(0, false);
    assert_int_equal(count_of(look_up(INSTANCE, DNS_SRV), DNS_ANSWER, DNS_SRV), 1);
    assert_int_equal(latest.took, 0);
}

CAMPUS_TEST(an_alias_is_not_followed_to_a_service_whose_host_is_in_doubt)
{
    device_announce(add_device((struct traits){.ipv4 = "169.254.0.1"}));
    announce(RR("alias." IPP "local", DNS_CNAME, 120, "<Printer 1." IPP "local>"));
    for (int i = 0; i < 3; i++, advance(SECONDS(1))) {
        struct bytes reply = look_up("alias." BROWSE, DNS_SRV);
        assert_answers(reply, RR("alias." BROWSE, DNS_CNAME, 10, "<" INSTANCE ">"));
    }
    assert_false(latest.missed);
}

/* RFC 1918 and RFC 4193. */
CAMPUS_TEST(private_and_unique_local_addresses_go_only_to_clients_in_their_realm)
{
    static const char *const private[] = {"10.0.0.0", "10.255.255.255", "172.16.0.0",
                                          "fc00::",   "172.31.255.255", "192.168.0.1",
                                          "fdff::1"};
    static const char *const public[] = {"11.0.0.0",    "172.15.255.255", "172.32.0.0",
                                         "192.169.0.0", "fbff::1",        "2001:db8::1"};
    set_realm(IP_V4);
    set_realm(IP_V6);
    FOR_EACH(address, private) {
        assert_true(shows_address(CLIENT, *address));
        assert_false(shows_address(OTHER_CLIENT, *address));
    }
    FOR_EACH(address, public)
        assert_true(shows_address(OTHER_CLIENT, *address));
}

CAMPUS_TEST(each_family_has_a_realm_of_its_own)
{
    set_realm(IP_V6);
    assert_true(shows_address(OTHER_CLIENT, "10.0.0.1"));
    assert_false(shows_address(OTHER_CLIENT, "fd00::1"));
}

CAMPUS_TEST(clients_of_two_realms_that_ask_together_each_get_their_own_list)
{
    static struct client inside;
    set_realm(IP_V4);
    add_device((struct traits){.ipv4 = "10.0.0.1"});
    add_device((struct traits){.ipv4 = "10.0.0.2", .ipv6 = "2001:db8::2"});
    client_send(&inside, tcp_request(CLIENT, BROWSE, DNS_PTR));
    assert_int_equal(browse_from(OTHER_CLIENT, BROWSE), 1);
    assert_int_equal(count_of(latest.reply, DNS_ADDITIONAL, DNS_A), 0);
    assert_int_equal(count_of(client_await(&inside), DNS_ANSWER, DNS_PTR), 2);
    assert_int_equal(count_of(inside.reply, DNS_ADDITIONAL, DNS_A), 2);
    assert_in_range(inside.took, 120, 250);
}

CAMPUS_TEST(with_suppression_off_everything_is_shown)
{
    set_realm(IP_V4);
    campus.links[0].policy.suppress = false;
    add_device((struct traits){.ipv4 = "169.254.0.1"});
    assert_int_equal(browse(BROWSE), 1);
    assert_int_equal(count_of(latest.reply, DNS_ADDITIONAL, DNS_A), 1);
    assert_true(shows_address(OTHER_CLIENT, "10.0.0.1"));
}
