/* Zones in which one browse covers several links. */
#include "support/clients.h"

#define BROWSE IPP SCIENCE

#define ENTRY(instance) RR(BROWSE, DNS_PTR, 10, "<" instance ">")

static struct device *add_on(uint32_t link)
{
    return add_device((struct traits){.link = link});
}

CAMPUS_TEST(one_browse_lists_each_instance_under_its_own_links_zone)
{
    for (uint32_t link = 0; link < LINK_COUNT; link++)
        add_on(link);
    struct bytes reply = look_up(BROWSE, DNS_PTR);
    assert_answers(reply, ENTRY("Printer 1." IPP SERVICES), ENTRY("Printer 2." IPP LAB),
                   ENTRY("Printer 3." IPP ANNEX));
    assert_in_range(latest.took, 120, 250);
    assert_int_equal(header_of(reply).counts[DNS_ADDITIONAL], 9);
    assert_true(has_record(reply, DNS_ADDITIONAL, RR("host-1." HOSTS, DNS_A, 10, "(203.0.113.1)")));
    assert_true(has_record(reply, DNS_ADDITIONAL, RR("host-2." LAB, DNS_A, 10, "(203.0.113.2)")));
    assert_int_equal(browse(COLOR SCIENCE), 3);
    assert_int_equal(packets_on(3), 0);
}

CAMPUS_TEST(the_same_names_on_two_links_are_two_devices)
{
    for (uint32_t link = 1; link <= 2; link++)
        announce_on(link, RECORDS(RR(IPP "local", DNS_PTR, 4500, "<P." IPP "local>"),
                                  RR("P." IPP "local", DNS_SRV, 120, "000000000277 <h.local>"),
                                  RR("h.local", DNS_A, 120, text("(203.0.113.%u)", link))));
    assert_answers(look_up(BROWSE, DNS_PTR), ENTRY("P." IPP LAB), ENTRY("P." IPP ANNEX));
    assert_section(latest.reply, DNS_ADDITIONAL,
                   RECORDS(RR("P." IPP LAB, DNS_SRV, 10, "000000000277 <h." LAB ">"),
                           RR("h." LAB, DNS_A, 10, "(203.0.113.1)"),
                           RR("P." IPP ANNEX, DNS_SRV, 10, "000000000277 <h." ANNEX ">"),
                           RR("h." ANNEX, DNS_A, 10, "(203.0.113.2)")));
}

CAMPUS_TEST(a_link_whose_list_is_complete_is_not_asked_again_but_the_others_are)
{
    add_on(0);
    add_on(1);
    browse(IPP SERVICES);
    assert_int_equal(browse(BROWSE), 2);
    assert_int_equal(packets_on(0), 2);
    assert_int_equal(browse(IPP LAB), 1);
    assert_false(latest.missed);
}

CAMPUS_TEST(empty_links_never_make_a_busy_group_wait_and_are_still_watched)
{
    add_on(1);
    assert_int_equal(browse(BROWSE), 1);
    assert_in_range(latest.took, 120, 250);
    for (; elapsed() < SECONDS(1000); advance(SECONDS(10)))
        assert_int_equal(browse(BROWSE), 1);
    assert_in_range(packets_on(2), 1, 3 * 1000 / 60);
    add_on(2);
    for (; elapsed() < SECONDS(1080); advance(SECONDS(10)))
        browse(BROWSE);
    assert_int_equal(browse(BROWSE), 2);
    assert_counter(campus.counters.misses, 1);
}

CAMPUS_TEST(a_group_with_nothing_gets_nodata_as_a_link_does)
{
    assert_nodata(look_up(BROWSE, DNS_PTR), SCIENCE);
    assert_int_equal(latest.took, SECONDS(6));
    assert_denied_at_once(BROWSE, DNS_PTR, SCIENCE);
    advance(SECONDS(10));
    assert_denied_at_once(BROWSE, DNS_PTR, SCIENCE);
    advance(SECONDS(130));
    assert_nodata(look_up(BROWSE, DNS_PTR), SCIENCE);
    assert_in_range(latest.took, 120, 250);
}

CAMPUS_TEST(a_dead_link_does_not_hold_up_the_others_and_is_asked_once_it_is_back)
{
    add_on(0);
    add_on(1);
    set_link_up(0, false);
    for (; elapsed() < SECONDS(300); advance(SECONDS(10))) {
        assert_answers(look_up(BROWSE, DNS_PTR), ENTRY("Printer 2." IPP LAB));
        assert_in_range(latest.took, 0, 250);
    }
    set_link_up(0, true);
    assert_int_equal(browse(BROWSE), 2);
}

CAMPUS_TEST(a_dead_link_keeps_an_otherwise_empty_group_from_being_denied)
{
    set_link_up(2, false);
    assert_error(look_up(BROWSE, DNS_PTR), DNS_SERVFAIL);
}

CAMPUS_TEST(a_vanished_device_leaves_the_group)
{
    add_on(0);
    struct device *device = add_on(2);
    browse(BROWSE);
    device_set_power(device, false);
    for (; elapsed() < SECONDS(130); advance(SECONDS(10)))
        browse(BROWSE);
    assert_int_equal(browse(BROWSE), 1);
}

CAMPUS_TEST(links_that_hide_from_the_client_or_hide_the_type_are_neither_shown_nor_asked)
{
    for (uint32_t link = 0; link < 3; link++)
        device_announce(add_on(link));
    set_prefix(&campus.links[0].policy.clients, OTHER_CLIENT);
    deny(2, IPP "local");
    assert_answers(look_up(BROWSE, DNS_PTR), ENTRY("Printer 2." IPP LAB));
    assert_int_equal(header_of(latest.reply).counts[DNS_ADDITIONAL], 3);
    assert_int_equal(packets_on(0) + packets_on(2), 0);
    deny(1, IPP "local");
    assert_denied_at_once(BROWSE, DNS_PTR, SCIENCE);
}

CAMPUS_TEST(a_client_that_sees_more_links_does_not_join_a_narrower_search)
{
    static struct client narrow;
    add_on(0);
    add_on(1);
    set_prefix(&campus.links[0].policy.clients, OTHER_CLIENT);
    client_send(&narrow, request_for(BROWSE, DNS_PTR));
    advance(190);
    assert_int_equal(browse_from(OTHER_CLIENT, BROWSE), 2);
    assert_answers(narrow.reply, ENTRY("Printer 2." IPP LAB));
}

CAMPUS_TEST(a_client_that_may_see_none_of_the_links_is_refused)
{
    for (uint32_t link = 0; link < 3; link++)
        set_prefix(&campus.links[link].policy.clients, OTHER_CLIENT);
    assert_error(ask(BROWSE, DNS_PTR), DNS_REFUSED);
    assert_error(ask(SCIENCE, DNS_SOA), DNS_REFUSED);
}

CAMPUS_TEST(each_links_own_suppression_applies)
{
    campus.links[1].policy.suppress = false;
    for (uint32_t link = 0; link < 2; link++)
        add_device((struct traits){.link = link, .ipv4 = "169.254.0.1"});
    assert_answers(look_up(BROWSE, DNS_PTR), ENTRY("Printer 2." IPP LAB));
}

CAMPUS_TEST(the_types_of_all_links_are_listed_once_under_the_groups_name)
{
    add_on(0);
    add_on(1);
    deny(2, "_ftp._tcp.local");
    announce_on(2, RECORDS(RR(TYPE_LIST "local", DNS_PTR, 4500, "<_IPP._tcp.local>"),
                           RR(TYPE_LIST "local", DNS_PTR, 4500, "<_ftp._tcp.local>"),
                           RR(TYPE_LIST "local", DNS_PTR, 4500, "<not-a-type.local>"),
                           RR(TYPE_LIST "local", DNS_PTR, 4500, "<_ssh._tcp.local>")));
    assert_answers(look_up(TYPE_LIST SCIENCE, DNS_PTR),
                   RR(TYPE_LIST SCIENCE, DNS_PTR, 10, "<" BROWSE ">"),
                   RR(TYPE_LIST SCIENCE, DNS_PTR, 10, "<_ssh._tcp." SCIENCE ">"));
}

CAMPUS_TEST(a_list_of_types_that_does_not_fit_is_truncated_whole)
{
    for (int i = 0; i < 200; i++)
        announce(RR(TYPE_LIST "local", DNS_PTR, 4500, text("<_%d._tcp.local>", i)));
    assert_int_equal(browse(TYPE_LIST SCIENCE), 200);
    struct dns_header header = header_of(ask(TYPE_LIST SCIENCE, DNS_PTR));
    assert_int_equal(header.flags, DNS_QR | DNS_AA | DNS_TC);
    assert_int_equal(header.counts[DNS_ANSWER], 0);
}

/* RFC 2181 5.2. */
CAMPUS_TEST(the_entries_of_all_links_have_one_ttl)
{
    announce_on(1, RECORDS(RR(IPP "local", DNS_PTR, 4500, "<a." IPP "local>")));
    announce_on(2, RECORDS(RR(IPP "local", DNS_PTR, 3, "<b." IPP "local>")));
    assert_answers(look_up(BROWSE, DNS_PTR), RR(BROWSE, DNS_PTR, 3, "<a." IPP LAB ">"),
                   RR(BROWSE, DNS_PTR, 3, "<b." IPP ANNEX ">"));
}

CAMPUS_TEST(a_group_has_an_apex_and_lists_and_nothing_else)
{
    device_announce(add_on(0));
    assert_answers(ask(SCIENCE, DNS_SOA), SOA(SCIENCE));
    assert_denied_at_once("host-1." SCIENCE, DNS_A, SCIENCE);
    assert_denied_at_once("Printer 1." BROWSE, DNS_SRV, SCIENCE);
    assert_denied_at_once(BROWSE, DNS_A, SCIENCE);
    assert_denied_at_once("_tcp." SCIENCE, DNS_PTR, SCIENCE);
    assert_answers(look_up(BROWSE, DNS_ANY), ENTRY("Printer 1." IPP SERVICES));
}

CAMPUS_TEST(browses_of_missing_types_leave_slots_for_the_same_clients_other_queries)
{
    static struct client many_clients[PENDING_SLOTS_PER_LINK];
    add_on(0);
    for (size_t i = 0; i < ARRAY_LEN(many_clients); i++)
        client_send(&many_clients[i], request_for(text("_t%zu._tcp." SCIENCE, i), DNS_PTR));
    assert_error(many_clients[ARRAY_LEN(many_clients) - 1].reply, DNS_SERVFAIL);
    assert_int_equal(count_of(look_up("host-1." HOSTS, DNS_A), DNS_ANSWER, DNS_A), 1);
    advance(SECONDS(1));
    assert_int_equal(browse(BROWSE), 1);
    assert_error(many_clients->reply, DNS_SERVFAIL);
}
