/* NSEC and NSEC3 queries (RFC 8766 5.5.3). */
#include "support/clients.h"

#define HOST "host-1." HOSTS

#define NSEC(owner, bitmaps) RR(owner, DNS_NSEC, 10, "<\\000." owner ">" bitmaps)

CAMPUS_TEST(an_nsec_query_asks_the_link_for_any)
{
    client_send(&latest, request_for(HOST, DNS_NSEC));
    advance(0);
    assert_bytes(links.sent[0].message.data, links.sent[0].message.len,
                 "0000 0000 0001 0000 0000 0000 <host-1.local> 00ff 0001");
}

CAMPUS_TEST(an_nsec_answer_lists_the_types_of_just_that_name_and_nsec)
{
    add_device((struct traits){.ipv6 = "2001:db8::1"});
    assert_answers(look_up(HOST, DNS_NSEC), NSEC(HOST, "00 06 400000080001"));
    assert_in_range(latest.took, 120, 250);
    assert_answers(look_up("printer 1." IPP HOSTS, DNS_NSEC),
                   NSEC("printer 1." IPP HOSTS, "00 06 000080004001"));
}

CAMPUS_TEST(an_overheard_record_is_not_taken_for_all_that_the_name_has)
{
    add_device((struct traits){.ipv6 = "2001:db8::1"});
    announce(RR("host-1.local", DNS_A, 120, "(203.0.113.1)"));
    assert_answers(look_up(HOST, DNS_NSEC), NSEC(HOST, "00 06 400000080001"));
    look_up(HOST, DNS_NSEC3);
    assert_false(latest.missed);
    advance(SECONDS(10));
    assert_int_equal(ask(HOST, DNS_NSEC).len, 0);
}

CAMPUS_TEST(an_nsec3_query_gets_the_same_types_under_the_hash_and_no_nsec_bit)
{
    add_device((struct traits){.ipv6 = "2001:db8::1"});
    struct bytes reply = look_up(HOST, DNS_NSEC3);
    assert_int_equal(header_of(reply).flags, DNS_QR | DNS_AA);
    assert_section(reply, DNS_ANSWER, NULL, 0);
    assert_section(
        reply, DNS_AUTHORITY,
        RECORDS(SOA(HOSTS), RR("scuqhkmdgov942c081r2u8tskj1l933m." HOSTS, DNS_NSEC3, 10,
                               "01 00 0000 00 14 e33da8d2cd863e92098040762f23bca4c3548c77"
                               "00 04 40000008")));
}

CAMPUS_TEST(a_name_that_nobody_has_gets_nodata_and_no_record)
{
    assert_nodata(look_up(HOST, DNS_NSEC), HOSTS);
    assert_int_equal(latest.took, SECONDS(6));
    assert_denied_at_once(HOST, DNS_NSEC3, HOSTS);
}

CAMPUS_TEST(an_apex_lists_its_own_types_at_once)
{
    assert_answers(ask(HOSTS, DNS_NSEC), NSEC(HOSTS, "00 06 220000000001"));
    assert_true(
        has_record(ask(HOSTS, DNS_NSEC3), DNS_AUTHORITY,
                   RR("a4qque7uka6s04ahg6560lqk1fhr2pk6." HOSTS, DNS_NSEC3, 10,
                      "01 00 0000 00 14 5135af38fea28dc01151818a6057540be3b16687 00 01 22")));
}

CAMPUS_TEST(a_devices_nsec_is_in_no_section_of_any_reply)
{
    static const uint16_t types[] = {DNS_A, DNS_AAAA, DNS_ANY, DNS_SRV, DNS_PTR, DNS_NSEC3};
    static const char *const owners[] = {(HOST), ("Printer 1." IPP HOSTS), (IPP HOSTS)};
    device_announce(add_device((struct traits){.sends_nsec = true}));
    FOR_EACH(owner, owners) {
        FOR_EACH(type, types) {
            struct bytes reply = look_up(*owner, *type);
            for (enum dns_section section = DNS_ANSWER; section < DNS_SECTIONS; section++)
                assert_int_equal(count_of(reply, section, DNS_NSEC), 0);
        }
    }
    assert_answers(look_up(HOST, DNS_NSEC), NSEC(HOST, "00 06 400000000001"));
}

CAMPUS_TEST(a_devices_nsec_never_denies_a_record_that_is_held)
{
    announce(UNIQUE("host-1.local", DNS_AAAA, 120, "(2001:db8::1)"));
    advance(SECONDS(5));
    announce(UNIQUE("host-1.local", DNS_NSEC, 120, "<host-1.local> 00 01 40"));
    advance(SECONDS(5));
    assert_answers(ask(HOST, DNS_AAAA), RR(HOST, DNS_AAAA, 10, "(2001:db8::1)"));
    assert_answers(look_up(HOST, DNS_NSEC), NSEC(HOST, "00 06 000000080001"));
}

CAMPUS_TEST(a_devices_nsec_cannot_claim_a_zone_cut_or_a_signature)
{
    announce(UNIQUE("host-1.local", DNS_A, 120, "(203.0.113.1)"),
             UNIQUE("host-1.local", DNS_NSEC, 120,
                    text("<host-1.local> 00 20 e2 00000000 53 20 %s %s", repeat("00", 9),
                         repeat("ff", 16))));
    assert_answers(look_up(HOST, DNS_NSEC), NSEC(HOST, "00 06 400000000001"));
}

CAMPUS_TEST(a_type_whose_records_are_all_suppressed_is_not_listed)
{
    device_announce(add_device((struct traits){.ipv6 = "fe80::1", .sends_nsec = true}));
    assert_answers(look_up(HOST, DNS_NSEC), NSEC(HOST, "00 06 400000000001"));
}

CAMPUS_TEST(a_list_has_the_type_ptr_on_a_link_and_in_a_group)
{
    add_device((struct traits){.link = 1});
    assert_answers(look_up(IPP LAB, DNS_NSEC), NSEC(IPP LAB, "00 06 000800000001"));
    assert_answers(look_up(IPP "science.example.com", DNS_NSEC),
                   NSEC(IPP "science.example.com", "00 06 000800000001"));
}

CAMPUS_TEST(a_record_that_does_not_fit_sets_tc)
{
    const char *labels = filler_labels(230);
    announce(RR(text("%slocal", labels), DNS_A, 120, "(203.0.113.1)"));
    client_send(&latest, request_for(text("%s" HOSTS, labels), DNS_NSEC));
    assert_int_equal(header_of(client_await(&latest)).flags, DNS_QR | DNS_AA | DNS_TC);
}
