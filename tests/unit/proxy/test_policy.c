/* The service types that a link shows, and the clients that may see it. */
#include "proxy/policy.h"

#include "support/clients.h"

#define BROWSE IPP SERVICES
#define SSH    "_ssh._tcp."

static void announce_printer_and_shell(void)
{
    device_announce(add_device((struct traits){0}));
    announce(RR(SSH "local", DNS_PTR, 4500, "<Shell." SSH "local>"),
             RR("_a._sub." SSH "local", DNS_PTR, 4500, "<Shell." SSH "local>"),
             RR(TYPE_LIST "local", DNS_PTR, 4500, "<_SSH._tcp.local>"),
             RR("Shell." SSH "local", DNS_SRV, 120, "000000000016 <host-1.local>"),
             RR("Shell." SSH "local", DNS_TXT, 4500, "00"));
}

static void assert_only_printers_show(void)
{
    static const char *const heads[] = {SSH, "_SSH._TCP.", ("_a._sub." SSH), ("Shell." SSH)};
    static const uint16_t types[] = {DNS_PTR, DNS_SRV, DNS_TXT, DNS_ANY, DNS_NSEC, DNS_NSEC3};
    announce_printer_and_shell();
    FOR_EACH(head, heads) {
        FOR_EACH(type, types) {
            assert_denied_at_once(text("%s" SERVICES, *head), *type, SERVICES);
            assert_denied_at_once(text("%s" HOSTS, *head), *type, HOSTS);
        }
    }
    advance(SECONDS(10));
    assert_int_equal(packets_on(0), 0);
    assert_counter(campus.counters.forbidden, 2 * ARRAY_LEN(heads) * ARRAY_LEN(types));

    assert_int_equal(browse(BROWSE), 1);
    assert_int_equal(browse(COLOR SERVICES), 1);
    assert_int_equal(count_of(ask("host-1." HOSTS, DNS_A), DNS_ANSWER, DNS_A), 1);
    assert_answers(look_up(TYPE_LIST SERVICES, DNS_PTR),
                   RR(TYPE_LIST SERVICES, DNS_PTR, 10, "<" BROWSE ">"));
}

CAMPUS_TEST(a_denied_type_has_no_name_in_any_zone_and_is_not_enumerated)
{
    deny(0, SSH "local");
    assert_only_printers_show();
}

CAMPUS_TEST(a_type_that_is_not_allowed_has_no_name_in_any_zone_and_is_not_enumerated)
{
    allow_only(0, IPP "local");
    assert_only_printers_show();
}

CAMPUS_TEST(the_deny_list_overrides_the_allow_list)
{
    allow_only(0, IPP "local");
    deny(0, IPP "local");
    assert_denied_at_once(BROWSE, DNS_PTR, SERVICES);
}

CAMPUS_TEST(a_rule_holds_for_just_its_type_protocol_and_link)
{
    static const char *const owners[] = {("_ssh._udp." SERVICES), ("_sshd._tcp." SERVICES),
                                         ("_ssh._sub." BROWSE), (SSH BROWSE), (SSH LAB)};
    deny(0, SSH "local");
    FOR_EACH(owner, owners)
        assert_int_equal(ask(*owner, DNS_PTR).len, 0);
}

CAMPUS_TEST(a_hidden_instance_cannot_be_reached_through_another_list)
{
    deny(0, SSH "local");
    announce_printer_and_shell();
    announce(RR(IPP "local", DNS_PTR, 4500, "<Shell." SSH "local>"));
    assert_answers(look_up(BROWSE, DNS_PTR), RR(BROWSE, DNS_PTR, 10, "<Printer 1." BROWSE ">"));
    assert_int_equal(header_of(latest.reply).counts[DNS_ADDITIONAL], 3);
}

CAMPUS_TEST(a_hidden_instance_cannot_be_reached_through_an_alias)
{
    static const uint16_t types[] = {DNS_SRV, DNS_CNAME, DNS_ANY};
    deny(0, SSH "local");
    announce_printer_and_shell();
    announce(RR("a." IPP "local", DNS_CNAME, 120, "<Shell." SSH "local>"));
    FOR_EACH(type, types)
        assert_nodata(look_up("a." BROWSE, *type), SERVICES);
}

CAMPUS_TEST(a_hidden_instance_is_never_an_additional_record)
{
    deny(0, SSH "local");
    announce_printer_and_shell();
    announce(RR("_x._tcp.local", DNS_PTR, 4500, "<Shell." SSH SERVICES ">"),
             RR("a._x._tcp.local", DNS_SRV, 120, "000000000016 <Shell." SSH "local>"),
             RR("Shell." SSH "local", DNS_A, 120, "(203.0.113.9)"));
    assert_section(look_up("_x._tcp." SERVICES, DNS_PTR), DNS_ADDITIONAL, NULL, 0);
    assert_section(look_up("a._x._tcp." SERVICES, DNS_SRV), DNS_ADDITIONAL, NULL, 0);
}

CAMPUS_TEST(a_hidden_entry_is_not_followed_up)
{
    deny(0, SSH "local");
    announce(RR(IPP "local", DNS_PTR, 4500, "<Shell." SSH "local>"));
    browse(BROWSE);
    assert_int_equal(background_count(follow_ups), 0);
}

CAMPUS_TEST(a_hidden_type_with_a_short_ttl_does_not_make_the_busy_list_of_types_wait)
{
    deny(0, IPP "local");
    add_device((struct traits){.ttl = 20});
    announce(RR(TYPE_LIST "local", DNS_PTR, 4500, "<" SSH "local>"));
    for (; elapsed() < SECONDS(100); advance(SECONDS(1)))
        assert_int_equal(browse(TYPE_LIST SERVICES), 1);
    assert_counter(campus.counters.misses, 1);
}

/* RFC 8914 4.19. */
CAMPUS_TEST(a_client_that_may_not_see_a_link_is_refused_in_all_its_zones_with_the_reason)
{
    static const char *const owners[] = {
        SERVICES,       (BROWSE), ("host-1." HOSTS),           ("unheard." HOSTS),
        ("1." REVERSE), REVERSE,  ("b._dns-sd._udp." SERVICES)};
    static const uint16_t types[] = {DNS_A, DNS_PTR, DNS_SOA, DNS_NSEC};
    set_prefix(&campus.links[0].policy.clients, OTHER_CLIENT);
    announce_printer_and_shell();
    FOR_EACH(owner, owners) {
        FOR_EACH(type, types)
            assert_ede(reply_to(edns_request_for(*owner, *type, 1232), PROXY_ASK), DNS_REFUSED, 18,
                       "");
    }
    assert_section(ask(BROWSE, DNS_PTR), DNS_ADDITIONAL, NULL, 0);
    assert_int_equal(browse_from(OTHER_CLIENT, BROWSE), 1);
    assert_answers(ask(LAB, DNS_SOA), SOA(LAB));
}

CAMPUS_TEST(a_shared_reverse_zone_is_refused_by_the_link_that_has_the_address)
{
    set_prefix(&campus.links[1].policy.clients, OTHER_CLIENT);
    assert_error(ask("70.100.51.198.in-addr.arpa", DNS_PTR), DNS_REFUSED);
    assert_answers(ask("100.51.198.in-addr.arpa", DNS_SOA), SOA("100.51.198.in-addr.arpa"));
}

CAMPUS_TEST(a_links_clients_must_also_be_allowed_by_the_server)
{
    set_prefix(&campus.links[0].policy.clients, "198.51.100.0/24");
    assert_error(look_up_from("198.51.100.1", SERVICES, DNS_SOA), DNS_REFUSED);
}
