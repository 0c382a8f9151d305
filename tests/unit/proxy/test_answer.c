/* The answer function: TTLs, misses, errors, truncation and CNAME chains. */
#include "proxy/answer.h"

#include "proxy/partial.h"
#include "support/campus.h"

#define HOST                 "prnt." HOSTS
#define BROWSE               "_ipp._tcp." SERVICES
#define ALIAS(owner, target) RR(owner "." HOSTS, DNS_CNAME, 10, "<" target "." HOSTS ">")

#define assert_replies(kind, value) assert_counter(campus.counters.replies.kind, value)

static struct bytes send_query(const char *after_id)
{
    return reply_to(request_from("192.0.2.9", bytes("beef %s", after_id)), PROXY_ASK);
}

CAMPUS_TEST(matches_in_any_case_and_echoes_the_question_exactly)
{
    announce(RR("_ipp._tcp.local", DNS_PTR, 4500, "<My P._ipp._tcp.local>"));
    mark_list_complete(0, "_ipp._tcp.local");
    struct bytes reply =
        send_query("0100 0001 0000 0000 0000 <_IpP._tCp.bUILDING 1.ExAmple.com> 000c 0001");
    assert_bytes(reply.data, reply.len,
                 "beef 8500 0001 0001 0000 0000 <_IpP._tCp.bUILDING 1.ExAmple.com> 000c 0001"
                 "c00c 000c 0001 0000000a [04'My P' 04'_ipp' 04'_tcp' 0a'Building 1' 07'example' "
                 "03'com' 00]");
    assert_counter(campus.counters.queries, 1);
    assert_replies(answer, 1);
}

/* RFC 8766 5.5.1 and RFC 2181 5.2. */
CAMPUS_TEST(a_set_has_one_ttl_of_at_most_ten_seconds)
{
    announce(RR("prnt.local", DNS_A, 120, "(192.0.2.2)"),
             RR("prnt.local", DNS_A, 11, "(192.0.2.3)"));
    assert_answers(ask(HOST, DNS_A), RR(HOST, DNS_A, 10, "(192.0.2.2)"),
                   RR(HOST, DNS_A, 10, "(192.0.2.3)"));
    advance(SECONDS(8));
    assert_answers(ask(HOST, DNS_A), RR(HOST, DNS_A, 3, "(192.0.2.2)"),
                   RR(HOST, DNS_A, 3, "(192.0.2.3)"));
    advance(SECONDS(3));
    assert_answers(ask(HOST, DNS_A), RR(HOST, DNS_A, 10, "(192.0.2.2)"));
}

/* RFC 8766 5.6: never NXDOMAIN. */
CAMPUS_TEST(what_the_cache_cannot_tell_is_a_miss_nodata_or_servfail)
{
    announce_on(1, RECORDS(RR("prnt.local", DNS_A, 120, "(192.0.2.2)")));
    struct proxy_request request = request_for(HOST, DNS_A);
    assert_int_equal(reply_to(request, PROXY_ASK).len, 0);
    assert_nodata(reply_to(request, PROXY_NODATA), HOSTS);
    assert_error(reply_to(request, PROXY_FAIL), DNS_SERVFAIL);
    assert_counter(campus.counters.misses, 1);
    assert_replies(nodata, 1);
    assert_replies(servfail, 1);
    announce(RR("prnt.local", DNS_A, 120, "(192.0.2.3)"));
    assert_answers(reply_to(request, PROXY_FAIL), RR(HOST, DNS_A, 10, "(192.0.2.3)"));
}

CAMPUS_TEST(an_nsec_gives_nodata_at_once)
{
    announce(UNIQUE("prnt.local", DNS_NSEC, 120, "<prnt.local> 00 01 40"));
    assert_nodata(ask(HOST, DNS_AAAA), HOSTS);
}

CAMPUS_TEST(foreign_names_classes_and_transfers_are_refused)
{
    assert_error(ask("example.com", DNS_SOA), DNS_REFUSED);
    assert_error(ask("prnt.local", DNS_A), DNS_REFUSED);
    assert_error(ask(".", DNS_NS), DNS_REFUSED);
    assert_error(ask("1.100.51.198.in-addr.arpa", DNS_PTR), DNS_REFUSED);
    assert_error(ask(HOSTS, DNS_AXFR), DNS_REFUSED);
    assert_error(ask(HOSTS, DNS_IXFR), DNS_REFUSED);
    assert_error(send_query("0000 0001 0000 0000 0000 <" HOST "> 0001 0003"), DNS_REFUSED);
    assert_replies(refused, 7);
}

CAMPUS_TEST(a_client_that_is_not_allowed_is_refused_hit_or_miss)
{
    announce(RR("prnt.local", DNS_A, 120, "(192.0.2.2)"));
    static const char *const owners[] = {(HOST), ("unheard." HOSTS), HOSTS};
    FOR_EACH(owner, owners) {
        struct proxy_request request = request_for(*owner, DNS_A);
        request.client = *ip("192.0.3.0");
        assert_error(reply_to(request, PROXY_ASK), DNS_REFUSED);
    }
}

CAMPUS_TEST(each_kind_of_bad_query_is_counted)
{
    assert_error(send_query("0000 0001 0000 0000 0000 ff"), DNS_FORMERR);
    assert_error(ask(HOST, DNS_OPT), DNS_FORMERR);
    assert_error(send_query("2800 0001 0000 0000 0000 <" HOSTS "> 0006 0001"), DNS_NOTIMP);
    assert_error(ask(HOST, 253), DNS_NOTIMP);
    struct bytes reply =
        send_query("0000 0001 0000 0000 0001 <" HOST "> 0001 0001 00 0029 1000 00010000 []");
    assert_section(reply, DNS_ADDITIONAL, RECORDS({".", DNS_OPT, 1232, 0x01000000, ""}));
    struct proxy_request request;
    assert_false(
        proxy_accept(&campus.context, reply.data, reply.len, ip("192.0.2.9"), false, &request));
    assert_replies(formerr, 2);
    assert_replies(notimp, 2);
    assert_replies(badvers, 1);
    assert_counter(campus.counters.dropped, 1);
    assert_counter(campus.counters.queries, 5);
}

/*
 * Caches a record, and returns a request whose untruncated reply is exactly `len` bytes long. An
 * `edns_size` of 0 means no EDNS.
 */
static struct proxy_request request_of_reply_len(size_t len, unsigned edns_size)
{
    static uint16_t type = 1000;
    size_t overhead = DNS_HEADER_LEN + (size_t)name(HOST)->len + 4 + 12 + (edns_size ? 11 : 0);
    announce(RR("prnt.local", ++type, 120, repeat("00", len - overhead)));
    if (edns_size == 0)
        return request_for(HOST, type);
    return edns_request_for(HOST, type, (uint16_t)edns_size);
}

/* RFC 6891 6.2.3, 6.2.5 and 7. */
CAMPUS_TEST(a_udp_reply_is_truncated_one_byte_past_the_smaller_size)
{
    static const unsigned sizes[][2] = {{0, 512}, {100, 512}, {800, 800}, {4096, 1232}};
    FOR_EACH(pair, sizes) {
        unsigned limit = (*pair)[1];
        assert_int_equal(reply_to(request_of_reply_len(limit, (*pair)[0]), PROXY_ASK).len, limit);
        struct dns_header header =
            header_of(reply_to(request_of_reply_len(limit + 1, (*pair)[0]), PROXY_ASK));
        assert_int_equal(header.flags, DNS_QR | DNS_AA | DNS_TC);
        assert_int_equal(header.counts[DNS_QUESTION], 1);
        assert_int_equal(header.counts[DNS_ANSWER] + header.counts[DNS_AUTHORITY], 0);
        assert_int_equal(header.counts[DNS_ADDITIONAL], (*pair)[0] != 0);
    }
    assert_replies(truncated, ARRAY_LEN(sizes));
}

CAMPUS_TEST(a_reply_is_truncated_to_what_the_path_takes)
{
    uint8_t buffer[600];
    struct proxy_request request = request_of_reply_len(601, 4096);
    size_t len =
        proxy_answer(&campus.context, &request, PROXY_FAIL, sim.now, buffer, sizeof(buffer), NULL);
    assert_true(header_of(bytes_copy(buffer, len)).flags & DNS_TC);
}

CAMPUS_TEST(udp_gets_none_of_a_large_set_and_tcp_as_much_as_a_message_holds)
{
    struct proxy_request request = request_for(BROWSE, DNS_PTR);
    request.stream = true;
    mark_list_complete(0, "_ipp._tcp.local");
    for (unsigned i = 1; i <= 1000; i++) {
        announce(RR("_ipp._tcp.local", DNS_PTR, 4500, text("<%060u._ipp._tcp.local>", i)));
        if (i == 500)
            assert_int_equal(header_of(reply_to(request, PROXY_ASK)).counts[DNS_ANSWER], 500);
    }
    assert_int_equal(header_of(ask(BROWSE, DNS_PTR)).counts[DNS_ANSWER], 0);
    struct bytes reply = reply_to(request, PROXY_ASK);
    assert_in_range(reply.len, PARTIAL_REPLY_MAX - 74, PARTIAL_REPLY_MAX);
    assert_false(header_of(reply).flags & DNS_TC);
}

CAMPUS_TEST(follows_aliases_as_far_as_the_cache_goes)
{
    announce(RR("a.local", DNS_CNAME, 120, "<B.local>"),
             RR("b.local", DNS_CNAME, 120, "<prnt.local>"),
             RR("prnt.local", DNS_A, 120, "(192.0.2.2)"));
    assert_answers(ask("a." HOSTS, DNS_A), ALIAS("a", "B"), ALIAS("B", "prnt"),
                   RR(HOST, DNS_A, 10, "(192.0.2.2)"));
    assert_answers(ask("a." HOSTS, DNS_AAAA), ALIAS("a", "B"), ALIAS("B", "prnt"));
    assert_answers(ask("a." HOSTS, DNS_CNAME), ALIAS("a", "B"));
}

CAMPUS_TEST(an_alias_is_not_followed_off_its_link)
{
    announce_on(1, RECORDS(RR("x.local", DNS_A, 120, "(192.0.2.2)")));
    announce(RR("a.local", DNS_CNAME, 120, "<x." LAB ">"),
             RR("b.local", DNS_CNAME, 120, "<example.org>"));
    assert_answers(ask("a." HOSTS, DNS_A), RR("a." HOSTS, DNS_CNAME, 10, "<x." LAB ">"));
    assert_answers(ask("b." HOSTS, DNS_A), RR("b." HOSTS, DNS_CNAME, 10, "<example.org>"));
}

CAMPUS_TEST(loops_and_long_chains_of_aliases_end)
{
    announce(RR("a.local", DNS_CNAME, 120, "<b.local>"),
             RR("b.local", DNS_CNAME, 120, "<a.local>"));
    assert_answers(ask("a." HOSTS, DNS_A), ALIAS("a", "b"), ALIAS("b", "a"));
    for (int i = 0; i < 20; i++)
        announce(RR(text("%d.local", i), DNS_CNAME, 120, text("<%d.local>", i + 1)));
    assert_int_equal(header_of(ask("0." HOSTS, DNS_A)).counts[DNS_ANSWER], 8);
}

/* RFC 2181 10.1. */
CAMPUS_TEST(a_name_has_one_alias_whatever_type_is_asked)
{
    static const uint16_t types[] = {DNS_A, DNS_CNAME, DNS_ANY};
    announce(RR("a.local", DNS_CNAME, 120, "<old.local>"),
             RR("a.local", DNS_CNAME, 120, "<new.local>"));
    FOR_EACH(type, types)
        assert_answers(ask("a." HOSTS, *type), ALIAS("a", "new"));
}
