/* The handshake of RFC 8764 5, with the timing of RFC 8766 5.6. */
#include "support/llq.h"

#define SCANNERS "_uscan._tcp." SERVICES

static const char *granted(uint64_t id, uint32_t lease)
{
    return option_text(LLQ_SETUP, LLQ_NO_ERROR, id, lease);
}

static const char *failed(enum llq_error error)
{
    return option_text(LLQ_SETUP, error, 0, 0);
}

static struct bytes exchange(struct llq_client *client, unsigned count, const char *questions,
                             const char *options)
{
    assert_true(send_message(client, llq_request(client, count, questions, options)));
    return next_message(client);
}

static const char *browse(void)
{
    return question_text(PRINTERS, DNS_PTR);
}

LLQ_TEST(a_setup_request_gets_a_challenge_of_its_own_size_and_leaves_no_state)
{
    announce_printers(0, 20, 4500);
    msec_t next_timer = timers_next(&sim.timers);
    send_request(&phone, LLQ_SETUP, 0, 7200);
    struct bytes challenge = next_message(&phone);
    uint64_t id = option_of(challenge, 0).id;
    assert_int_not_equal(id, 0);
    assert_bytes(challenge.data, challenge.len,
                 "beef 8400 0001 0000 0000 0001 %s 00 0029 04d0 00000000 [%s]", browse(),
                 granted(id, LEASE_MAX));
    assert_int_equal(get_challenge(&phone), id);
    assert_llqs(active, 0);
    assert_counter(topics_counters(llq_server.topics)->topics, 0);
    assert_int_equal(timers_next(&sim.timers), next_timer);
}

LLQ_TEST(cached_answers_come_at_once_with_their_own_ttls_and_additional_records)
{
    announce(UNIQUE("Printer 000._ipp._tcp.local", DNS_SRV, 120, "000000000277 <p.local>"),
             UNIQUE("p.local", DNS_A, 120, "(203.0.113.5)"));
    announce_printers(0, 1, 4500);
    advance(SECONDS(20));
    uint64_t id = handshake(&phone);
    struct bytes ack = next_message(&phone);
    assert_int_equal(header_of(ack).id, 0xbeef);
    assert_section(ack, DNS_ANSWER, RECORDS(printer(0, 4500)));
    assert_section(ack, DNS_ADDITIONAL,
                   RECORDS(RR("Printer 000." PRINTERS, DNS_SRV, 10, "000000000277 <p." HOSTS ">"),
                           RR("p." HOSTS, DNS_A, 10, "(203.0.113.5)"),
                           {".", DNS_OPT, 1232, 0, granted(id, LEASE_MAX)}));
    assert_silent(&phone);
    assert_llqs(active, 1);
}

LLQ_TEST(with_nothing_cached_the_ack_waits_for_the_first_answer)
{
    uint64_t id = handshake(&phone);
    advance(SECONDS(2));
    send_request(&phone, LLQ_SETUP, id, LEASE_MAX);
    assert_silent(&phone);
    announce_printers(0, 1, 4500);
    struct bytes ack = next_message(&phone);
    assert_section(ack, DNS_ANSWER, RECORDS(printer(0, 4500)));
    assert_options(ack, granted(id, LEASE_MAX));
    advance(SECONDS(60));
    assert_silent(&phone);
}

LLQ_TEST(after_six_seconds_the_ack_is_negative_and_the_llq_stays_active)
{
    uint64_t id = handshake(&phone);
    advance(SECONDS(2));
    send_request(&phone, LLQ_SETUP, id, LEASE_MAX);
    advance(SECONDS(4) - 1);
    assert_silent(&phone);
    advance(1);
    struct bytes ack = next_message(&phone);
    assert_nodata(ack, SERVICES);
    assert_options(ack, granted(id, LEASE_MAX));
    announce_printers(0, 1, 4500);
    assert_section(next_event(&phone), DNS_ANSWER, RECORDS(printer(0, 4500)));
}

LLQ_TEST(an_answer_known_to_be_empty_does_not_wait)
{
    deny(0, "_ipp._tcp.local");
    handshake(&phone);
    assert_nodata(next_message(&phone), SERVICES);
}

LLQ_TEST(a_devices_own_negative_ends_the_wait)
{
    const char *question = question_text("p." HOSTS, DNS_AAAA);
    uint64_t id = option_of(exchange(&phone, 1, question, granted(0, 60)), 0).id;
    send_message(&phone, llq_request(&phone, 1, question, granted(id, 60)));
    assert_silent(&phone);
    announce(UNIQUE("p.local", DNS_NSEC, 120, "<p.local> 00 01 40"));
    refresh_topics();
    assert_nodata(next_message(&phone), HOSTS);
}

LLQ_TEST(a_cancelled_llq_gets_no_negative)
{
    uint64_t id = handshake(&phone);
    send_request(&phone, LLQ_REFRESH, id, 0);
    assert_options(next_message(&phone), option_text(LLQ_REFRESH, LLQ_NO_ERROR, id, 0));
    advance(SECONDS(10));
    assert_silent(&phone);
}

LLQ_TEST(a_challenge_is_good_only_for_its_address_port_transport_question_and_lease)
{
    uint64_t id = get_challenge(&phone);
    static struct llq_client others[3];
    open_udp_client(&others[0], OTHER_CLIENT, 5353);
    open_udp_client(&others[1], CLIENT, 5354);
    open_tcp_client(&others[2], CLIENT, 5353);
    const char *no_such = failed(LLQ_NO_SUCH_LLQ);
    const char *echo = granted(id, LEASE_MAX);
    FOR_EACH(other, others)
        assert_options(exchange(other, 1, browse(), echo), no_such);
    assert_options(exchange(&phone, 1, question_text(SCANNERS, DNS_PTR), echo), no_such);
    assert_options(exchange(&phone, 1, question_text(PRINTERS, DNS_TXT), echo), no_such);
    assert_options(exchange(&phone, 1, browse(), granted(id, 60)), no_such);
    assert_options(exchange(&phone, 1, browse(), granted(id ^ 1, LEASE_MAX)), no_such);
    assert_llqs(errors.no_such_llq, 7);
    assert_llqs(active, 0);

    send_message(&phone,
                 llq_request(&phone, 1, question_text("_IPP._tcp." SERVICES, DNS_PTR), echo));
    assert_llqs(active, 1);
}

LLQ_TEST(a_challenge_is_valid_after_one_period_and_not_after_two)
{
    announce_printers(0, 1, 4500);
    uint64_t id = get_challenge(&phone);
    advance(LLQ_CHALLENGE_PERIOD);
    send_request(&phone, LLQ_SETUP, id, LEASE_MAX);
    assert_options(next_message(&phone), granted(id, LEASE_MAX));
    send_request(&phone, LLQ_REFRESH, id, 0);
    next_message(&phone);
    advance(LLQ_CHALLENGE_PERIOD);
    send_request(&phone, LLQ_SETUP, id, LEASE_MAX);
    assert_options(next_message(&phone), failed(LLQ_NO_SUCH_LLQ));
    assert_llqs(active, 0);
}

LLQ_TEST(a_repeated_challenge_response_gets_the_ack_again_with_what_is_left_of_the_lease)
{
    announce_printers(0, 3, 4500);
    uint64_t id = handshake(&phone);
    struct bytes first = next_message(&phone);
    send_request(&phone, LLQ_SETUP, id, LEASE_MAX);
    struct bytes second = next_message(&phone);
    assert_int_equal(second.len, first.len);
    assert_memory_equal(second.data, first.data, first.len);
    advance(SECONDS(100));
    send_request(&phone, LLQ_SETUP, id, LEASE_MAX);
    assert_options(next_message(&phone), granted(id, LEASE_MAX - 100));
    assert_silent(&phone);
    assert_llqs(established, 1);
    assert_llqs(duplicates, 2);
}

LLQ_TEST(a_second_setup_replaces_the_first)
{
    announce_printers(0, 1, 4500);
    uint64_t old = handshake(&phone);
    next_message(&phone);
    advance(LLQ_CHALLENGE_PERIOD);
    uint64_t id = handshake(&phone);
    assert_section(next_message(&phone), DNS_ANSWER, RECORDS(printer(0, 4500)));
    send_request(&phone, LLQ_SETUP, old, LEASE_MAX);
    assert_options(next_message(&phone), failed(LLQ_NO_SUCH_LLQ));
    announce_printers(1, 1, 4500);
    assert_int_equal(option_of(next_event(&phone), 0).id, id);
    assert_silent(&phone);
    assert_llqs(active, 1);
    assert_llqs(replaced, 1);
}

LLQ_TEST(each_of_several_questions_succeeds_or_fails_by_itself)
{
    announce_printers(0, 1, 4500);
    const char *questions = text("%s %s %s", question_text(SCANNERS, DNS_PTR),
                                 question_text("example.org", DNS_A), browse());
    struct bytes challenge = exchange(&phone, 3, questions, repeat(granted(0, 60), 3));
    const char *scanners = granted(option_of(challenge, 0).id, 60);
    const char *printers = granted(option_of(challenge, 2).id, 60);
    const char *options = text("%s %s %s", scanners, failed(LLQ_UNKNOWN_ERR), printers);
    assert_options(challenge, options);

    struct bytes ack = exchange(&phone, 3, questions, options);
    assert_options(ack, text("%s %s %s", scanners, failed(LLQ_FORMAT_ERR), printers));
    assert_section(ack, DNS_ANSWER, RECORDS(printer(0, 4500)));
    assert_llqs(active, 2);
}

LLQ_TEST(several_questions_with_no_answer_wait_for_one_ack)
{
    const char *questions = text("%s %s", question_text(SCANNERS, DNS_PTR), browse());
    struct bytes challenge = exchange(&phone, 2, questions, repeat(granted(0, 60), 2));
    const char *options = text("%s %s", granted(option_of(challenge, 0).id, 60),
                               granted(option_of(challenge, 1).id, 60));
    for (int i = 0; i < 2; i++)
        send_message(&phone, llq_request(&phone, 2, questions, options));
    mark_list_complete(0, "_uscan._tcp.local");
    refresh_topics();
    assert_silent(&phone);
    announce_printers(0, 1, 4500);
    struct bytes ack = next_message(&phone);
    assert_options(ack, options);
    assert_section(ack, DNS_ANSWER, RECORDS(printer(0, 4500)));
    advance(SECONDS(10));
    assert_silent(&phone);
}

LLQ_TEST(errors_are_in_the_option_and_not_in_the_header)
{
    const char *valid = granted(0, 60);
    const struct {
        const char *question;
        const char *options;
        enum llq_error error;
    } cases[] = {
        {browse(), "0001 [0002 0001 0000 0000000000000000 0000003c]", LLQ_BAD_VERS},
        {browse(), "0001 [0002 00]", LLQ_BAD_VERS},
        {browse(), "0001 []", LLQ_FORMAT_ERR},
        {browse(), "0001 [0001 0001 0000 0000000000000000 0000003c 00]", LLQ_FORMAT_ERR},
        {browse(), option_text(LLQ_EVENT, 0, 5, 0), LLQ_FORMAT_ERR},
        {browse(), option_text(LLQ_SETUP, 5353, 0, 60), LLQ_FORMAT_ERR},
        {browse(), repeat(valid, 2), LLQ_FORMAT_ERR},
        {question_text(PRINTERS, DNS_ANY), valid, LLQ_FORMAT_ERR},
        {"<" PRINTERS "> 000c 00ff", valid, LLQ_FORMAT_ERR},
        {"<" PRINTERS "> 000c 0000", valid, LLQ_FORMAT_ERR},
        {question_text(PRINTERS, DNS_SOA), valid, LLQ_STATIC},
    };
    FOR_EACH(one, cases)
        assert_options(exchange(&phone, 1, one->question, one->options), failed(one->error));
    assert_llqs(errors.bad_vers, 2);
    assert_llqs(errors.format_err, 8);
    assert_llqs(errors.static_data, 1);

    assert_options(exchange(&phone, 2, repeat(browse(), 2), valid),
                   repeat(failed(LLQ_FORMAT_ERR), 2));
    struct bytes twice = exchange(&phone, 2, repeat(browse(), 2), repeat(valid, 2));
    assert_int_equal(option_of(twice, 0).error, LLQ_NO_ERROR);
    assert_int_equal(option_of(twice, 1).error, LLQ_FORMAT_ERR);
}

TEST_WITH(a_client_at_its_quota_is_told_when_to_retry_and_others_are_admitted, NULL, llq_tear_down)
{
    llq_server_start(4);
    announce_printers(0, 1, 4500);
    static struct llq_client clients[3];
    for (uint16_t i = 0; i < 3; i++)
        open_udp_client(&clients[i], CLIENT, 1000 + i);
    uint64_t late = get_challenge(&clients[2]);
    handshake(&clients[0]);
    handshake(&clients[1]);
    const char *full = option_text(LLQ_SETUP, LLQ_SERV_FULL, 0, LLQ_RETRY_AFTER);
    assert_options(exchange(&clients[2], 1, browse(), granted(0, 60)), full);
    assert_options(exchange(&clients[2], 1, browse(), granted(late, LEASE_MAX)), full);
    assert_llqs(errors.serv_full, 2);

    next_message(&clients[0]);
    advance(LLQ_CHALLENGE_PERIOD);
    handshake(&clients[0]);
    open_udp_client(&phone, OTHER_CLIENT, 5353);
    handshake(&phone);
    assert_llqs(replaced, 1);
    assert_llqs(active, 3);
}

LLQ_TEST(what_a_query_would_be_refused_for_is_left_to_the_answer_function)
{
    static struct llq_client outsider;
    open_udp_client(&outsider, "198.51.100.9", 5353);
    set_prefix(&campus.links[1].policy.clients, OTHER_CLIENT);
    const char *valid = granted(0, 60);
    assert_false(send_message(&outsider, llq_request(&outsider, 1, browse(), valid)));
    const struct bytes messages[] = {
        llq_request(&phone, 1, question_text("example.org", DNS_A), valid),
        llq_request(&phone, 1, question_text("_ipp._tcp." LAB, DNS_PTR), valid),
        llq_request(&phone, 1, question_text(SERVICES, DNS_AXFR), valid),
        llq_request(&phone, 1, "<" PRINTERS "> 000c 0003", valid),
        llq_request(&phone, 0, "", valid),
        llq_request(&phone, 1, browse(), "000a [0102030405060708]"),
        llq_request(&phone, 1, browse(), text("%s 00", valid)),
        llq_request(&phone, 1, browse(), repeat(valid, LLQ_QUESTIONS_MAX + 1)),
        llq_request(&phone, LLQ_QUESTIONS_MAX + 1, repeat(browse(), LLQ_QUESTIONS_MAX + 1), valid),
        llq_request(&phone, 20, text("%s %s", browse(), repeat("c00c 0010 0001", 19)), valid),
        bytes("beef 0000 0001 0000 0000 0001 %s 00 0029 0000 00010000 [%s]", browse(), valid),
        bytes("beef 2800 0001 0000 0000 0001 %s 00 0029 0000 00000000 [%s]", browse(), valid),
        bytes("beef 0000 0001 0001 0000 0000 %s 00 0029 0000 00000000 [%s]", browse(), valid),
    };
    FOR_EACH(message, messages)
        assert_false(send_message(&phone, *message));
    assert_silent(&phone);
    assert_llqs(requests, 0);
}

LLQ_TEST(no_damaged_request_draws_a_much_larger_reply_or_leaves_state)
{
    announce_printers(0, 20, 4500);
    struct prng prng = {1};
    for (int i = 0; i < 20000; i++) {
        unsigned count = 1 + prng_below(&prng, 8);
        struct bytes request = bytes_mutate(
            llq_request(&phone, count, text("%s %s", browse(), repeat("c00c 0010 0001", count - 1)),
                        repeat(granted(0, 60), 1 + prng_below(&prng, count))),
            &prng);
        if (send_message(&phone, request) && phone.taken < phone.arrived) {
            struct bytes reply = next_message(&phone);
            assert_in_range(reply.len, 0, request.len + LLQ_GROWTH_MAX);
            assert_int_equal(option_of(reply, 0).version, LLQ_VERSION);
        }
    }
    assert_in_range(llq_count(challenges), 100, SIZE_MAX);
    assert_llqs(established, 0);
}

LLQ_TEST(on_a_connection_apples_client_gets_its_answers_with_no_challenge)
{
    announce_printers(0, 1, 4500);
    open_tcp_client(&phone, CLIENT, 40000);
    struct bytes ack = exchange(&phone, 1, browse(), option_text(LLQ_SETUP, 5353, 0, 7200));
    uint64_t id = option_of(ack, 0).id;
    assert_section(ack, DNS_ANSWER, RECORDS(printer(0, 4500)));
    assert_options(ack, granted(id, LEASE_MAX));
    assert_options(exchange(&phone, 1, browse(), option_text(LLQ_REFRESH, 5353, id, 60)),
                   option_text(LLQ_REFRESH, LLQ_NO_ERROR, id, 60));
}
