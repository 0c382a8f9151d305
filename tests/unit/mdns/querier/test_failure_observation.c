/* Passive Observation Of Failures (RFC 6762 10.5). */
#include "support/links.h"

#define SERVICE  "_ipp._tcp.local"
#define QUESTION "<_IPP._tcp.local> 000c"
#define QUERY    "0000 0000 0001 0000 0000 0000" QUESTION "0001"
#define KNOWING(ttl) \
    "0000 0000 0001 0001 0000 0000" QUESTION "0001 c00c 000c 0001" ttl "[01'p' c00c]"

static void announce_printer(void)
{
    announce(RR(SERVICE, DNS_PTR, 4096, "<P." SERVICE ">"));
}

static void ask_twice(enum ip_family family, const char *query)
{
    for (int i = 0; i < 2; i++) {
        advance(SECONDS(2));
        hear(0, family, bytes("%s", query));
    }
}

static bool survives(void)
{
    advance(SECONDS(60));
    return held(SERVICE, DNS_PTR) == 1;
}

LINKS_TEST(two_unanswered_queries_end_a_record_ten_seconds_later)
{
    announce_printer();
    ask_twice(IP_V4, QUERY);
    advance(SECONDS(10) - 1);
    assert_int_equal(held(SERVICE, DNS_PTR), 1);
    advance(1);
    assert_int_equal(held(SERVICE, DNS_PTR), 0);
    assert_counter(mdns_engine_counters(&links.engine, 0)->failures_observed, 1);
    assert_int_equal(links.count, 0);
}

LINKS_TEST(an_answer_resets_the_count_of_unanswered_queries)
{
    announce_printer();
    ask_twice(IP_V4, QUERY);
    advance(SECONDS(9));
    announce_printer();
    advance(SECONDS(2));
    hear(0, IP_V4, bytes(QUERY));
    assert_true(survives());
}

LINKS_TEST(one_query_on_both_families_counts_once)
{
    announce_printer();
    hear(0, IP_V6, bytes("0000 8400 0000 0001 0000 0000" QUESTION "0001 00001000 [01'P' c00c]"));
    advance(SECONDS(2));
    hear(0, IP_V4, bytes(QUERY));
    advance(5);
    hear(0, IP_V6, bytes(QUERY));
    assert_true(survives());
}

LINKS_TEST(queries_that_need_no_multicast_answer_do_not_count)
{
    static const char *const queries[] = {
        KNOWING("00000800"),
        "0000 0000 0001 0000 0000 0000" QUESTION "8001",
        "0000 0200 0001 0000 0000 0000" QUESTION "0001",
        "0000 0000 0001 0000 0001 0000" QUESTION "0001 c00c 000c 0001 00000001 [00]",
        "0000 0000 0001 0000 0000 0000 <" SERVICE "> 0010 0001",
    };
    announce_printer();
    FOR_EACH(query, queries) {
        ask_twice(IP_V4, *query);
        assert_true(survives());
    }
    ask_twice(IP_V6, QUERY);
    assert_true(survives());
}

/* RFC 6762 6: a record is multicast at most once a second. */
LINKS_TEST(queries_just_after_an_answer_do_not_count)
{
    announce_printer();
    hear(0, IP_V4, bytes(QUERY));
    advance(1000);
    hear(0, IP_V4, bytes(QUERY));
    assert_true(survives());
}

/* RFC 6762 7.1. */
LINKS_TEST(a_query_counts_if_its_known_answer_is_past_half_its_ttl)
{
    announce_printer();
    ask_twice(IP_V4, KNOWING("000007ff"));
    assert_false(survives());
}
