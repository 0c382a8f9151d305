/* Events and leases (RFC 8764 6 and 7). */
#include "support/llq.h"

/* Announces printer 0, sets up an LLQ and reads its ACK. Returns the LLQ-ID. */
static uint64_t establish(struct llq_client *client)
{
    announce_printers(0, 1, 4500);
    uint64_t id = handshake(client);
    next_message(client);
    return id;
}

static void assert_refresh(struct llq_client *client, uint64_t id, uint32_t asked,
                           enum llq_error error, uint32_t granted)
{
    send_request(client, LLQ_REFRESH, id, asked);
    struct bytes reply = next_message(client);
    assert_options(reply, option_text(LLQ_REFRESH, error, id, granted));
    assert_section(reply, DNS_ANSWER, NULL, 0);
}

LLQ_TEST(changes_that_come_together_share_an_event_and_a_removal_has_a_ttl_of_minus_one)
{
    uint64_t id = establish(&phone);
    announce_printers(1, 2, 120);
    struct bytes event = next_event(&phone);
    assert_options(event, option_text(LLQ_EVENT, LLQ_NO_ERROR, id, 0));
    assert_section(event, DNS_ANSWER, RECORDS(printer(1, 120), printer(2, 120)));
    announce_printers(1, 1, 0);
    assert_section(next_event(&phone), DNS_ANSWER, RECORDS(printer(1, 0xffffffff)));
    advance(SECONDS(60));
    assert_silent(&phone);
    assert_llqs(events, 2);
    assert_llqs(acknowledgements, 2);
}

LLQ_TEST(a_new_ttl_alone_is_no_event)
{
    establish(&phone);
    announce_printers(0, 1, 1000);
    assert_silent(&phone);
}

LLQ_TEST(an_event_is_resent_after_two_and_four_seconds_and_the_llq_ends_eight_later)
{
    establish(&phone);
    announce_printers(1, 1, 4500);
    struct bytes first = next_message(&phone);
    announce_printers(2, 1, 4500);
    for (msec_t pause = SECONDS(2); pause <= SECONDS(4); pause *= 2) {
        advance(pause - 1);
        assert_silent(&phone);
        advance(1);
        struct bytes again = next_message(&phone);
        assert_int_equal(again.len, first.len);
        assert_memory_equal(again.data, first.data, first.len);
    }
    advance(SECONDS(8) - 1);
    assert_llqs(active, 1);
    advance(1);
    assert_silent(&phone);
    assert_llqs(active, 0);
    assert_llqs(unreachable, 1);
    assert_llqs(events_resent, 2);
}

LLQ_TEST(what_changes_while_an_event_is_in_flight_follows_as_one_difference)
{
    establish(&phone);
    announce_printers(1, 1, 4500);
    announce_printers(2, 2, 4500);
    announce_printers(1, 2, 0);
    assert_int_equal(phone.arrived - phone.taken, 1);
    assert_section(next_event(&phone), DNS_ANSWER, RECORDS(printer(1, 4500)));
    assert_section(next_event(&phone), DNS_ANSWER,
                   RECORDS(printer(1, LLQ_TTL_REMOVED), printer(3, 4500)));
    assert_silent(&phone);
}

LLQ_TEST(an_acknowledgement_must_match_source_message_id_and_llq_id)
{
    static struct llq_client others[2];
    open_udp_client(&others[0], OTHER_CLIENT, 5353);
    open_udp_client(&others[1], CLIENT, 5354);
    establish(&phone);
    announce_printers(1, 1, 4500);
    struct bytes right = acknowledgement_of(next_message(&phone));
    FOR_EACH(other, others)
        assert_true(send_message(other, right));
    const size_t offsets[] = {0, right.len - 5, right.len - 15}; /* the IDs, and the opcode */
    FOR_EACH(at, offsets) {
        struct bytes wrong = bytes_copy(right.data, right.len);
        wrong.data[*at] ^= 1;
        assert_true(send_message(&phone, wrong));
    }
    assert_llqs(acknowledgements_ignored, 5);
    advance(SECONDS(2));
    next_event(&phone);
    announce_printers(2, 1, 4500);
    assert_true(send_message(&phone, right));
    assert_llqs(acknowledgements, 1);
}

LLQ_TEST(message_ids_of_events_follow_no_pattern)
{
    establish(&phone);
    uint16_t last = 0;
    unsigned rises = 0;
    for (unsigned i = 1; i <= 200; i++) {
        announce_printers(i, 1, 4500);
        uint16_t id = header_of(next_event(&phone)).id;
        rises += id > last;
        last = id;
    }
    assert_in_range(rises, 80, 120);
}

LLQ_TEST(what_does_not_fit_the_ack_follows_as_add_events_of_the_clients_size)
{
    const struct {
        uint16_t given;
        size_t size;
    } cases[] = {{0, 1232}, {100, 512}, {700, 700}, {4096, 1232}};
    announce_printers(0, 150, 4500);
    FOR_EACH(one, cases) {
        open_udp_client(&phone, CLIENT, 1000 + one->given);
        phone.udp_size = one->given;
        handshake(&phone);
        struct bytes message = next_message(&phone);
        size_t count = count_of(message, DNS_ANSWER, DNS_PTR);
        assert_in_range(message.len, one->size - 30, one->size);
        assert_int_equal(header_of(message).flags, DNS_QR | DNS_AA);
        while (phone.taken < phone.arrived) {
            assert_int_equal(phone.arrived - phone.taken, 1);
            message = next_event(&phone);
            assert_in_range(message.len, 0, one->size);
            assert_true(has_record(message, DNS_ANSWER, printer((unsigned)count, 4500)));
            count += count_of(message, DNS_ANSWER, DNS_PTR);
        }
        assert_int_equal(count, 150);
    }
}

LLQ_TEST(a_record_that_no_packet_holds_is_left_out_and_counted)
{
    const char *huge = repeat(text("ff '%s'", repeat("x", 255)), 5);
    announce(RR("_ipp._tcp.local", DNS_TXT, 4500, huge));
    const char *question = question_text(PRINTERS, DNS_TXT);
    send_message(&phone, llq_request(&phone, 1, question, option_text(LLQ_SETUP, 0, 0, 60)));
    uint64_t id = option_of(next_message(&phone), 0).id;
    send_message(&phone, llq_request(&phone, 1, question, option_text(LLQ_SETUP, 0, id, 60)));
    assert_section(next_message(&phone), DNS_ANSWER, NULL, 0);
    assert_silent(&phone);
    assert_llqs(records_too_long, 1);
    announce(RR("_ipp._tcp.local", DNS_TXT, 4500, "01 'a'"));
    refresh_topics();
    assert_section(next_event(&phone), DNS_ANSWER, RECORDS(RR(PRINTERS, DNS_TXT, 4500, "01 'a'")));
}

LLQ_TEST(a_lease_ends_on_time_unless_it_is_refreshed)
{
    uint64_t id = establish(&phone);
    advance(SECONDS(LEASE_MAX) - 1);
    assert_refresh(&phone, id, 7200, LLQ_NO_ERROR, LEASE_MAX);
    assert_refresh(&phone, id, 100, LLQ_NO_ERROR, 100);
    advance(SECONDS(100) - 1);
    assert_llqs(active, 1);
    advance(1);
    assert_llqs(expired, 1);
    assert_refresh(&phone, id, 100, LLQ_NO_SUCH_LLQ, 0);
    announce_printers(1, 1, 4500);
    assert_silent(&phone);
}

LLQ_TEST(no_event_is_sent_past_the_lease_when_timers_run_late)
{
    uint64_t id = establish(&phone);
    assert_refresh(&phone, id, 3, LLQ_NO_ERROR, 3);
    announce_printers(1, 1, 4500);
    next_message(&phone);
    sim.now += SECONDS(3);
    advance(0);
    assert_silent(&phone);
    assert_llqs(expired, 1);
}

LLQ_TEST(only_its_own_client_can_cancel_an_llq)
{
    static struct llq_client other;
    open_udp_client(&other, CLIENT, 5354);
    uint64_t id = establish(&phone);
    assert_refresh(&other, id, 0, LLQ_NO_SUCH_LLQ, 0);
    assert_refresh(&phone, id + 1, 0, LLQ_NO_SUCH_LLQ, 0);
    assert_refresh(&phone, id, 0, LLQ_NO_ERROR, 0);
    assert_llqs(cancelled, 1);
    assert_counter(topics_counters(llq_server.topics)->subscriptions, 0);
}

LLQ_TEST(one_message_refreshes_several_llqs)
{
    uint64_t id = establish(&phone);
    const char *questions =
        text("%s %s", question_text(PRINTERS, DNS_TXT), question_text(PRINTERS, DNS_PTR));
    const char *refresh = option_text(LLQ_REFRESH, LLQ_NO_ERROR, id, 60);
    send_message(&phone, llq_request(&phone, 2, questions, repeat(refresh, 2)));
    assert_options(next_message(&phone),
                   text("%s %s", option_text(LLQ_REFRESH, LLQ_NO_SUCH_LLQ, id, 0), refresh));
}

LLQ_TEST(on_a_connection_events_go_once_and_end_with_it)
{
    open_tcp_client(&phone, CLIENT, 40000);
    announce_printers(0, 150, 4500);
    handshake(&phone);
    assert_int_equal(count_of(next_message(&phone), DNS_ANSWER, DNS_PTR), 150);
    announce_printers(150, 1, 4500);
    announce_printers(151, 1, 4500);
    advance(SECONDS(60));
    assert_section(next_message(&phone), DNS_ANSWER, RECORDS(printer(150, 4500)));
    assert_section(next_event(&phone), DNS_ANSWER, RECORDS(printer(151, 4500)));
    assert_silent(&phone);
    assert_true(llq_connection_in_use(&phone.connection));
    llqs_disconnect(&phone.connection);
    assert_false(llq_connection_in_use(&phone.connection));
    assert_llqs(disconnected, 1);
    assert_llqs(active, 0);
}

LLQ_TEST(a_connection_with_no_room_is_sent_only_the_difference_once_it_has)
{
    open_tcp_client(&phone, CLIENT, 40000);
    handshake(&phone);
    phone.full = true;
    announce_printers(0, 1, 4500);
    advance(SECONDS(10));
    assert_silent(&phone);
    phone.full = false;
    llqs_resume(&phone.connection, sim.now);
    advance(0);
    assert_section(next_message(&phone), DNS_ANSWER, RECORDS(printer(0, 4500)));

    phone.full = true;
    announce_printers(1, 1, 4500);
    announce_printers(2, 5, 4500);
    announce_printers(2, 4, 0);
    assert_silent(&phone);
    assert_true(phone.connection.behind);
    phone.full = false;
    llqs_resume(&phone.connection, sim.now);
    advance(0);
    assert_section(next_message(&phone), DNS_ANSWER, RECORDS(printer(1, 4500), printer(6, 4500)));
    assert_silent(&phone);

    advance(SECONDS(LEASE_MAX));
    assert_int_equal(phone.expiries, 1);
}
