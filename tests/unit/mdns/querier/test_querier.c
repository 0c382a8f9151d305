#include "mdns/querier/querier.h"

#include "support/links.h"

#define SERVICE "_ipp._tcp.local"
#define QUERY   "0000 0000 0001 0000 0000 0000 <" SERVICE "> 000c 0001"

static struct mdns_interest interests[1000];
static struct timer wakes[ARRAY_LEN(interests)];
static unsigned wake_counts[ARRAY_LEN(interests)];
static bool cancel_when_answered;

static void cancel(size_t index)
{
    mdns_cancel(&interests[index]);
    timer_cancel(&sim.timers, &wakes[index]);
}

static void on_wake(struct timer *timer, msec_t now UNUSED)
{
    size_t index = (size_t)(timer - wakes);
    wake_counts[index]++;
    if (cancel_when_answered && held(SERVICE, DNS_PTR) > 0)
        cancel(index);
}

static void ask_on(uint32_t link, size_t index, const char *owner, uint16_t type)
{
    timer_init(&wakes[index], on_wake);
    interests[index].wake = &wakes[index];
    assert_true(
        mdns_ask(links.engine.querier, link, name(owner), type, &interests[index], sim.now));
}

static void browse(size_t index)
{
    ask_on(0, index, SERVICE, DNS_PTR);
}

static int tear_down(void **state)
{
    for (size_t i = 0; i < ARRAY_LEN(interests); i++) {
        if (interests[i].subject)
            cancel(i);
    }
    memset(interests, 0, sizeof(interests));
    memset(wake_counts, 0, sizeof(wake_counts));
    cancel_when_answered = false;
    return links_tear_down(state);
}

#define QUERIER_TEST(title) TEST_WITH(title, links_set_up, tear_down)
#define assert_querier(counter, value) \
    assert_counter(mdns_querier_counters(links.engine.querier, 0)->counter, value)

static void announce_printers(unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        announce(RR(SERVICE, DNS_PTR, 4500, text("<Printer %04u." SERVICE ">", i)));
}

QUERIER_TEST(is_silent_while_nobody_asks)
{
    announce_printers(3);
    mdns_querier_link_ready(links.engine.querier, 0, sim.now);
    advance(SECONDS(10000));
    assert_int_equal(links.count, 0);
}

QUERIER_TEST(asks_at_once_on_both_families_of_one_link)
{
    ask_on(2, 0, SERVICE, DNS_PTR);
    advance(0);
    assert_int_equal(links.count, 2);
    for (size_t i = 0; i < 2; i++) {
        assert_int_equal(links.sent[i].link, 2);
        assert_int_equal(links.sent[i].family, i);
        assert_bytes(links.sent[i].message.data, links.sent[i].message.len, QUERY);
    }
}

/* RFC 6762 5.2, and RFC 8766 5.6 for three queries in six seconds. */
QUERIER_TEST(backs_off_from_a_second_to_an_hour)
{
    browse(0);
    advance(SECONDS(6));
    assert_int_equal(links.count, 3 * 2);
    advance(SECONDS(5 * 3600));
    msec_t least = SECONDS(1);
    for (size_t i = 2; i < links.count; i += 2) {
        msec_t gap = links.sent[i].at - links.sent[i - 2].at;
        assert_in_range(gap, least, least + 50);
        assert_int_equal(links.sent[i + 1].at, links.sent[i].at);
        least = MIN(2 * gap, SECONDS(3600));
    }
    assert_int_equal(least, SECONDS(3600));
}

/* RFC 6762 5.3. */
QUERIER_TEST(questions_share_a_packet_at_first_and_when_they_have_gone_alone_twice)
{
    ask_on(0, 0, "a.local", DNS_A);
    ask_on(0, 1, "a.local", DNS_AAAA);
    ask_on(0, 2, "b.local", DNS_A);
    advance(0);
    assert_bytes(links.sent[0].message.data, links.sent[0].message.len,
                 "0000 0000 0003 0000 0000 0000 <a.local> 0001 0001 c00c 001c 0001"
                 "01'b' c00e 0001 0001");
    advance(SECONDS(6));
    assert_querier(packets_sent, 2 + 2 * 6);
    assert_querier(questions_sent, 18);
    advance(SECONDS(4));
    assert_int_equal(header_of(links.sent[links.count - 1].message).counts[DNS_QUESTION], 3);
}

QUERIER_TEST(many_interests_make_one_question_and_all_hear_the_answer)
{
    cancel_when_answered = true;
    for (size_t i = 0; i < 100; i++) {
        browse(i);
        advance(1);
    }
    assert_querier(open_questions, 1);
    memset(wake_counts, 0, sizeof(wake_counts));
    announce_printers(2);
    advance(0);
    for (size_t i = 0; i < 100; i++)
        assert_int_equal(wake_counts[i], 1);
    assert_querier(open_questions, 0);
    advance(SECONDS(60));
    assert_int_equal(links.count, 2);
}

QUERIER_TEST(a_question_ends_with_its_last_interest)
{
    browse(0);
    browse(1);
    cancel(0);
    advance(SECONDS(2));
    assert_int_equal(links.count, 4);
    cancel(1);
    browse(2);
    cancel(2);
    advance(SECONDS(60));
    assert_int_equal(links.count, 4);
}

QUERIER_TEST(an_interest_is_woken_only_by_a_query_or_by_records_of_its_name)
{
    ask_on(0, 0, "a.local", DNS_A);
    ask_on(0, 1, "a.local", DNS_AAAA);
    advance(0);
    assert_int_equal(wake_counts[0], 1);
    announce_on(1, RECORDS(RR("a.local", DNS_A, 9, "(192.0.2.2)")));
    announce(RR("b.local", DNS_A, 9, "(192.0.2.2)"), RR("a.local", DNS_A, 0, "(192.0.2.2)"));
    advance(0);
    assert_int_equal(wake_counts[0], 1);
    announce(RR("a.local", DNS_NSEC, 9, "<a.local> 00 01 40"));
    advance(0);
    assert_int_equal(wake_counts[0], 2);
    assert_int_equal(wake_counts[1], 2);
}

/* RFC 6762 7.1 and 10.2. */
QUERIER_TEST(lists_known_answers_with_half_their_ttl_left_and_no_flush_bit)
{
    announce(UNIQUE(SERVICE, DNS_PTR, 100, "<A." SERVICE ">"),
             RR(SERVICE, DNS_PTR, 99, "<B." SERVICE ">"), RR(SERVICE, DNS_TXT, 4500, "00"));
    advance(SECONDS(50));
    browse(0);
    advance(0);
    assert_section(links.sent[0].message, DNS_ANSWER,
                   RECORDS(RR(SERVICE, DNS_PTR, 50, "<A." SERVICE ">")));
}

/* Checks the packets of one family as RFC 6762 7.2 has them, and counts their known answers. */
static unsigned known_answers_in_burst(enum ip_family family, size_t packets)
{
    unsigned known = 0;
    size_t seen = 0;
    for (size_t i = 0; i < links.count; i++) {
        if (links.sent[i].family != family)
            continue;
        struct dns_header header = header_of(links.sent[i].message);
        assert_int_equal(header.counts[DNS_QUESTION], seen == 0);
        assert_int_equal(header.flags, ++seen < packets ? DNS_TC : 0);
        known += header.counts[DNS_ANSWER];
    }
    assert_int_equal(seen, packets);
    return known;
}

/* Each known answer takes 27 bytes, so a packet holds 52 or 53. */
QUERIER_TEST(a_long_list_continues_in_packets_with_tc)
{
    announce_printers(200);
    browse(0);
    advance(0);
    assert_int_equal(known_answers_in_burst(IP_V4, 4), 200);
    assert_int_equal(known_answers_in_burst(IP_V6, 4), 200);
}

QUERIER_TEST(a_list_longer_than_the_budget_ends_properly_on_both_families)
{
    announce_printers(1000);
    browse(0);
    advance(0);
    assert_in_range(known_answers_in_burst(IP_V4, 10), 520, 530);
    assert_in_range(known_answers_in_burst(IP_V6, 10), 520, 530);
}

QUERIER_TEST(a_known_answer_too_large_for_a_packet_is_left_out)
{
    announce(RR("a.local", DNS_TXT, 9, repeat("00", 1500)), RR("a.local", DNS_TXT, 9, "00"));
    ask_on(0, 0, "a.local", DNS_TXT);
    advance(0);
    assert_int_equal(known_answers_in_burst(IP_V4, 1), 1);
}

static void churn_questions(struct prng *prng)
{
    for (int step = 0; step < 3000; step++) {
        size_t index = prng_below(prng, ARRAY_LEN(interests));
        if (interests[index].subject)
            cancel(index);
        else if (index % 50 == 0)
            browse(index);
        else
            ask_on(0, index, text("host-%zu.local", index), DNS_A);
        advance(prng_below(prng, step % 1000 == 0 ? 3000 : 12));
    }
}

TEST(never_passes_the_rate_in_any_second_and_starves_no_family)
{
    static const unsigned rates[] = {1, 2, 3, 20, 50};
    struct prng prng = {14};
    FOR_EACH(rate, rates) {
        links_start(*rate, ample_limits);
        announce_printers(150);
        churn_questions(&prng);
        size_t on_ipv6 = 0;
        for (size_t i = 0; i < links.count; i++) {
            on_ipv6 += links.sent[i].family == IP_V6;
            if (i >= *rate)
                assert_true(links.sent[i].at - links.sent[i - *rate].at > SECONDS(1));
        }
        assert_true(links.count > (size_t)10 * *rate);
        assert_in_range(on_ipv6, links.count / 3, links.count * 2 / 3);
        assert_int_equal(tear_down(NULL), 0);
    }
}

TEST_WITH(a_link_at_its_limit_delays_only_itself, NULL, tear_down)
{
    links_start(2, ample_limits);
    browse(0);
    advance(10);
    ask_on(0, 1, "a.local", DNS_A);
    ask_on(1, 2, "a.local", DNS_A);
    advance(500);
    assert_querier(packets_sent, 2);
    assert_querier(rate_limited, 1);
    assert_false(mdns_was_asked(&interests[1], sim.now));
    assert_true(mdns_was_asked(&interests[2], sim.now));
    advance(RATE_WINDOW);
    assert_true(mdns_was_asked(&interests[1], sim.now));
}

QUERIER_TEST(a_family_that_comes_late_gets_its_own_three_tries)
{
    links.room[IP_V4] = 0;
    browse(0);
    advance(750);
    assert_int_equal(links.count, 1);
    links.room[IP_V4] = 1472;
    mdns_querier_link_ready(links.engine.querier, 0, sim.now);
    advance(SECONDS(6) - 750);
    assert_int_equal(links.count, 6);
    assert_int_equal(links.sent[1].at, 750);
    for (size_t i = 0; i < links.count; i++)
        assert_int_equal(links.sent[i].family, i % 2 ? IP_V4 : IP_V6);
}

/* RFC 6762 7.3. */
QUERIER_TEST(the_same_question_from_another_host_stands_for_ours_on_its_family)
{
    browse(0);
    hear(0, IP_V4, bytes(QUERY));
    advance(1000);
    assert_int_equal(links.count, 1);
    assert_int_equal(links.sent[0].family, IP_V6);
    assert_querier(duplicates_suppressed, 1);
}

QUERIER_TEST(other_questions_suppress_nothing)
{
    browse(0);
    hear(1, IP_V4, bytes(QUERY));
    hear(0, IP_V4, bytes("0000 0000 0001 0000 0000 0000 <" SERVICE "> 000c 8001"));
    hear(0, IP_V4, bytes("0000 0200 0001 0000 0000 0000 <" SERVICE "> 000c 0001"));
    hear(0, IP_V4,
         bytes("0000 0000 0001 0001 0000 0000 <" SERVICE "> 000c 0001"
               "c00c 000c 0001 00001194 [01'P' c00c]"));
    advance(500);
    hear(0, IP_V4, bytes(QUERY));
    advance(600);
    assert_int_equal(links.count, 4);
    assert_querier(duplicates_suppressed, 0);
}

/* RFC 6762 5.2: after a gap of 32 s, the next is at least 64 s. */
QUERIER_TEST(a_suppressed_repeat_does_not_shorten_the_back_off)
{
    browse(0);
    advance(SECONDS(67));
    assert_int_equal(links.count, 7 * 2);
    hear(0, IP_V4, bytes(QUERY));
    assert_querier(duplicates_suppressed, 1);
    advance(SECONDS(60));
    assert_int_equal(links.count, 7 * 2);
}
