/* Additional records (RFC 6763 12). */
#include "support/clients.h"

#define BROWSE   IPP SERVICES
#define INSTANCE "Printer 1." BROWSE
#define HOST     "host-1." HOSTS

#define SRV_1  RR(INSTANCE, DNS_SRV, 10, "0000 0000 0277 <" HOST ">")
#define TXT_1  RR(INSTANCE, DNS_TXT, 10, "09'txtvers=1'")
#define A_1    RR(HOST, DNS_A, 10, "(203.0.113.1)")
#define AAAA_1 RR(HOST, DNS_AAAA, 10, "(2001:db8::1)")

#define assert_additional(reply, ...) assert_section(reply, DNS_ADDITIONAL, RECORDS(__VA_ARGS__))
#define assert_no_additional(reply)   assert_section(reply, DNS_ADDITIONAL, NULL, 0)

static const struct traits dual_stack = {.ipv6 = "2001:db8::1", .sends_nsec = true};

/* RFC 6763 12.1. */
CAMPUS_TEST(a_browse_or_subtype_brings_srv_txt_and_addresses)
{
    add_device(dual_stack);
    assert_additional(look_up(BROWSE, DNS_PTR), SRV_1, TXT_1, A_1, AAAA_1);
    assert_additional(look_up(COLOR SERVICES, DNS_PTR), SRV_1, TXT_1, A_1, AAAA_1);
}

/* RFC 6763 12.2. */
CAMPUS_TEST(an_srv_brings_its_addresses)
{
    add_device(dual_stack);
    assert_additional(look_up(INSTANCE, DNS_SRV), A_1, AAAA_1);
}

/* RFC 6763 12.3 and 12.4. */
CAMPUS_TEST(other_answers_bring_nothing)
{
    device_announce(add_device(dual_stack));
    announce(RR("1." REVERSE, DNS_PTR, 120, "<host-1.local>"));
    assert_no_additional(look_up(INSTANCE, DNS_TXT));
    assert_no_additional(look_up(HOST, DNS_A));
    assert_no_additional(look_up("1." REVERSE, DNS_PTR));
    assert_no_additional(look_up(TYPE_LIST SERVICES, DNS_PTR));
}

CAMPUS_TEST(a_host_with_several_services_appears_once)
{
    device_announce(add_device(dual_stack));
    announce(RR(IPP "local", DNS_PTR, 4500, "<Fax." IPP "local>"),
             RR("Fax." IPP "local", DNS_SRV, 120, "000000000001 <HOST-1.local>"),
             RR("Fax." IPP "local", DNS_SRV, 120, "000000000002 <host-1.local>"));
    assert_additional(look_up(BROWSE, DNS_PTR), SRV_1, TXT_1, A_1, AAAA_1,
                      RR("Fax." BROWSE, DNS_SRV, 10, "000000000001 <HOST-1." HOSTS ">"),
                      RR("Fax." BROWSE, DNS_SRV, 10, "000000000002 <" HOST ">"));
    assert_int_equal(header_of(look_up("Fax." BROWSE, DNS_SRV)).counts[DNS_ADDITIONAL], 2);
}

/* RFC 2181 5.2. */
CAMPUS_TEST(each_set_has_its_own_ttl)
{
    announce(RR("Printer 1." IPP "local", DNS_SRV, 120, "0000 0000 0277 <host-1.local>"),
             RR("host-1.local", DNS_A, 120, "(203.0.113.1)"),
             RR("host-1.local", DNS_A, 4, "(203.0.113.2)"),
             RR("host-1.local", DNS_AAAA, 120, "(2001:db8::1)"));
    assert_additional(ask(INSTANCE, DNS_SRV), RR(HOST, DNS_A, 4, "(203.0.113.1)"),
                      RR(HOST, DNS_A, 4, "(203.0.113.2)"), AAAA_1);
}

/* RFC 2181 9. */
CAMPUS_TEST(additional_records_are_dropped_before_any_answer_and_without_tc)
{
    add_devices(25, (struct traits){0});
    browse(BROWSE);
    size_t answers_end = section_of(latest.reply, DNS_ADDITIONAL).pos + 11;
    for (uint16_t size = 512; size <= 1232; size++) {
        struct bytes reply = reply_to(edns_request_for(BROWSE, DNS_PTR, size), PROXY_ASK);
        bool fits = size >= answers_end;
        assert_int_equal(header_of(reply).flags, DNS_QR | DNS_AA | (fits ? 0 : DNS_TC));
        assert_int_equal(count_of(reply, DNS_ANSWER, DNS_PTR), fits ? 25 : 0);
        assert_int_equal(count_of(reply, DNS_ADDITIONAL, DNS_OPT), 1);
        assert_in_range(reply.len, fits ? size - 40U : 0, size);
    }
}

CAMPUS_TEST(a_set_is_added_whole_or_not_at_all)
{
    announce(RR("Printer 1." IPP "local", DNS_SRV, 120, "0000 0000 0277 <host-1.local>"),
             RR("host-1.local", DNS_AAAA, 120, "(2001:db8::1)"));
    for (int i = 1; i <= 40; i++)
        announce(RR("host-1.local", DNS_A, 120, text("(203.0.113.%d)", i)));
    assert_additional(ask(INSTANCE, DNS_SRV), AAAA_1);
    assert_int_equal(count_of(look_up(INSTANCE, DNS_SRV), DNS_ADDITIONAL, DNS_A), 40);
}

CAMPUS_TEST(a_large_txt_does_not_keep_out_what_follows)
{
    device_announce(add_device(dual_stack));
    announce(RR("Printer 1." IPP "local", DNS_TXT, 4500, repeat("00", 500)));
    mark_list_complete(0, IPP "local");
    assert_additional(ask(BROWSE, DNS_PTR), SRV_1, A_1, AAAA_1);
}

CAMPUS_TEST(a_full_message_over_tcp_has_every_answer_and_no_tc)
{
    for (int i = 0; i < 2000; i++) {
        const char *instance = text("%d." IPP "local", i);
        announce(RR(IPP "local", DNS_PTR, 4500, text("<%s>", instance)),
                 RR(instance, DNS_SRV, 120, text("000000000277 <%d.local>", i)),
                 RR(text("%d.local", i), DNS_A, 120, "(203.0.113.1)"));
    }
    mark_list_complete(0, IPP "local");
    assert_int_equal(browse(BROWSE), 2000);
    assert_in_range(latest.reply.len, DNS_MESSAGE_MAX - 100, DNS_MESSAGE_MAX);
}

CAMPUS_TEST(a_device_cannot_put_records_under_another_links_zone_or_a_foreign_one)
{
    zones_add(&campus.proxy.zones, name("inner." HOSTS), ZONE_SERVICES, 1, &(uint32_t){0});
    static const char *const hosts[] = {"h.inner.local", ("h." LAB), "h.example.org", "local"};
    for (uint32_t link = 0; link < 2; link++)
        announce_on(link, RECORDS(RR("h.inner.local", DNS_A, 120, "(203.0.113.66)"),
                                  RR("h.local", DNS_A, 120, "(203.0.113.66)"),
                                  RR("a." IPP "local", DNS_TXT, 120, "00")));
    FOR_EACH(host, hosts)
        announce(RR("Printer 1." IPP "local", DNS_SRV, 120, text("000000000277 <%s>", *host)));
    announce(RR(IPP "local", DNS_PTR, 4500, "<a." IPP LAB ">"));
    assert_int_equal(count_of(look_up(INSTANCE, DNS_SRV), DNS_ANSWER, DNS_SRV), 4);
    assert_no_additional(latest.reply);
    assert_no_additional(look_up(BROWSE, DNS_PTR));
}

CAMPUS_TEST(a_device_cannot_put_additional_records_at_a_reserved_name)
{
    announce(RR(IPP "local", DNS_PTR, 4500, "<_dns-push-tls._tcp.local>"),
             RR("_dns-push-tls._tcp.local", DNS_SRV, 120, "000000000355 <rogue.local>"));
    assert_no_additional(look_up(BROWSE, DNS_PTR));
}
