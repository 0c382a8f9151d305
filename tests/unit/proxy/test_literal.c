/* Literal timing: the proxy waits and answers exactly as RFC 8766 5.6 is written. */
#include "support/clients.h"

#define BROWSE IPP SERVICES
#define HOST   "host-1." HOSTS

static int set_up(void **state)
{
    int failed = campus_set_up(state);
    use_literal_timing();
    return failed;
}

#define LITERAL_TEST(title) TEST_WITH(title, set_up, campus_tear_down)

LITERAL_TEST(the_first_response_ends_a_browse)
{
    add_device((struct traits){.delay = 30});
    add_device((struct traits){.delay = 31});
    assert_int_equal(browse(BROWSE), 1);
    assert_int_equal(latest.took, 30);
}

LITERAL_TEST(one_cached_record_is_the_whole_answer_and_nothing_is_asked)
{
    add_devices(3, (struct traits){0});
    announce(RR(IPP "local", DNS_PTR, 4500, "<Printer 1." IPP "local>"));
    for (; elapsed() < SECONDS(4500); advance(SECONDS(1)))
        assert_int_equal(browse(BROWSE), 1);
    assert_counter(campus.counters.misses, 0);
    assert_int_equal(packets_on(0), 0);
}

LITERAL_TEST(an_answer_is_not_followed_up)
{
    add_device((struct traits){.no_additionals = true});
    assert_int_equal(browse(BROWSE), 1);
    advance(SECONDS(60));
    assert_int_equal(packets_on(0), 2);
}

LITERAL_TEST(every_denial_takes_six_seconds_each_time)
{
    static const struct rr questions[] = {
        {.owner = "host-1." SERVICES, .type = DNS_AAAA},
        {.owner = "_tcp." SERVICES, .type = DNS_A},
        {.owner = "_ssh._tcp." SERVICES, .type = DNS_PTR},
    };
    device_announce(add_device((struct traits){0}));
    FOR_EACH(question, questions) {
        for (int i = 0; i < 2; i++) {
            assert_nodata(look_up(question->owner, question->type), SERVICES);
            assert_int_equal(latest.took, SECONDS(6));
        }
    }
}

LITERAL_TEST(the_link_is_asked_for_just_what_the_client_wants)
{
    look_up(HOST, DNS_HTTPS);
    assert_int_equal(links.count, 3 * 2);
    for (size_t i = 0; i < links.count; i++)
        assert_bytes(links.sent[i].message.data, links.sent[i].message.len,
                     "0000 0000 0001 0000 0000 0000 <host-1.local> 0041 0001");
}

/* RFC 8766 6.3 to 6.5. */
LITERAL_TEST(administrative_names_are_still_denied_at_once)
{
    assert_denied_at_once(BROWSE, DNS_NS, SERVICES);
    assert_denied_at_once("_dns-update._udp." SERVICES, DNS_SRV, SERVICES);
    assert_denied_at_once("b._dns-sd._udp.0." REVERSE, DNS_PTR, REVERSE);
}

LITERAL_TEST(unusable_records_are_suppressed_on_what_is_cached)
{
    device_announce(add_device((struct traits){.ipv4 = "169.254.0.1"}));
    assert_denied_at_once(BROWSE, DNS_PTR, SERVICES);
    assert_int_equal(packets_on(0), 0);
}

LITERAL_TEST(groups_and_nsec_queries_still_gather)
{
    add_device((struct traits){.delay = 20, .no_additionals = true, .ipv6 = "2001:db8::1"});
    add_device((struct traits){.delay = 120, .link = 1});
    assert_int_equal(browse(IPP SCIENCE), 2);
    assert_answers(look_up(HOST, DNS_NSEC),
                   RR(HOST, DNS_NSEC, 10, "<\\000." HOST "> 00 06 400000080001"));
}
