/* Malformed and unusual responses of real devices, from the packet to the client's reply. */
#include "support/clients.h"

#define BROWSE IPP SERVICES
#define HOST   "prnt." HOSTS

#define PTR     "<" IPP "local> 000c 0001 00001194 [<P." IPP "local>]"
#define SRV     "<P." IPP "local> 0021 8001 00000078 [0000 0000 0277 <prnt.local>]"
#define TXT     "<P." IPP "local> 0010 8001 00001194"
#define ADDRESS "<prnt.local> 0001 8001 00000078 [(203.0.113.2)]"

#define SERVED_SRV     RR("P." BROWSE, DNS_SRV, 10, "0000 0000 0277 <" HOST ">")
#define SERVED_ADDRESS RR(HOST, DNS_A, 10, "(203.0.113.2)")

/* Browses with an empty cache, delivers `message` as the only response, and returns the reply. */
static struct bytes browse_hearing(const char *message)
{
    client_send(&latest, tcp_request(CLIENT, BROWSE, DNS_PTR));
    advance(50);
    hear(0, IP_V4, bytes("%s", message));
    return client_await(&latest);
}

static void assert_printer_served(const char *message, unsigned bad_records)
{
    struct bytes reply = browse_hearing(message);
    assert_answers(reply, RR(BROWSE, DNS_PTR, 10, "<P." BROWSE ">"));
    assert_section(reply, DNS_ADDITIONAL, RECORDS(SERVED_SRV, SERVED_ADDRESS));
    assert_counter(mdns_engine_counters(&links.engine, 0)->bad_records, bad_records);
    assert_counter(mdns_engine_counters(&links.engine, 0)->malformed, 0);
}

CAMPUS_TEST(broken_nsec_bitmaps_are_skipped_and_deny_nothing)
{
#define NSEC "<prnt.local> 002f 8001 00000078"
    assert_printer_served("0000 8400 0000 0007 0000 0000" PTR NSEC "[<prnt.local> 00 00]" SRV NSEC
                          "[<prnt.local> 00 05 40]" NSEC "[<prnt.local> 0000 0004 40000008]" NSEC
                          "[<prnt.local> 01 01 40 00 01 40]" ADDRESS,
                          4);
    assert_int_equal(ask(HOST, DNS_AAAA).len, 0);
}

CAMPUS_TEST(txt_with_no_length_byte_is_skipped)
{
    assert_printer_served("0000 8400 0000 0004 0000 0000" PTR TXT "['txtvers=1']" SRV ADDRESS, 1);
}

CAMPUS_TEST(an_entry_too_long_once_translated_is_skipped_with_all_that_it_leads_to)
{
    const char *instance = text("%s" IPP "local", filler_labels(230));
    assert_printer_served(text("0000 8400 0000 0005 0000 0000 <" IPP "local> 000c 0001 00001194"
                               "[<%s>] <%s> 0010 8001 00001194 [00]" PTR SRV ADDRESS,
                               instance, instance),
                          0);
    assert_counter(campus.counters.untranslatable, 1);
}

CAMPUS_TEST(an_srv_whose_host_is_too_long_once_translated_is_skipped)
{
    const char *host = text("%slocal", filler_labels(240));
    assert_printer_served(text("0000 8400 0000 0005 0000 0000" PTR "<P." IPP "local> 0021 8001"
                               "00000078 [000000000001 <%s>] <%s> 0001 8001 00000078"
                               "[(203.0.113.3)]" SRV ADDRESS,
                               host, host),
                          0);
    assert_counter(campus.counters.untranslatable, 1);
}

CAMPUS_TEST(no_aa_bit_an_id_questions_trailing_bytes_and_compressed_rdata_are_ordinary)
{
    assert_printer_served("1234 8000 0001 0001 0000 0002 <" IPP "local> 000c 8001"
                          "c00c 000c 0001 00001194 [01'P' c00c]"
                          "c02d 0021 8001 00000078 [0000 0000 0277 04'prnt' c016]"
                          "c043 0001 8001 00000078 [(203.0.113.2)] 0000 ff",
                          0);
}

CAMPUS_TEST(the_address_srv_and_ptr_may_come_in_reverse_order)
{
    hear(0, IP_V6, bytes("0000 8400 0000 0000 0000 0001" ADDRESS));
    advance(SECONDS(5));
    assert_printer_served("0000 8400 0000 0001 0001 0000" SRV PTR, 0);
}

/* RFC 6763 6.1. */
CAMPUS_TEST(empty_txt_is_served_as_one_empty_string)
{
    struct bytes reply = browse_hearing("0000 8400 0000 0003 0000 0000" PTR TXT "[]" TXT "[00]");
    assert_section(reply, DNS_ADDITIONAL, RECORDS(RR("P." BROWSE, DNS_TXT, 10, "00")));
}

CAMPUS_TEST(addresses_with_no_cache_flush_bit_end_the_wait_and_add_up)
{
    client_send(&latest, request_for(HOST, DNS_A));
    advance(5);
    announce(RR("prnt.local", DNS_A, 120, "(203.0.113.2)"));
    assert_answers(client_await(&latest), SERVED_ADDRESS);
    assert_int_equal(latest.took, 5);
    advance(SECONDS(5));
    announce(RR("prnt.local", DNS_A, 120, "(203.0.113.3)"));
    advance(SECONDS(5));
    assert_answers(ask(HOST, DNS_A), SERVED_ADDRESS, RR(HOST, DNS_A, 10, "(203.0.113.3)"));
}

/* RFC 8766 5.5.4. */
CAMPUS_TEST(any_bytes_make_a_label_of_an_instance_or_a_host)
{
    static const char *const labels[] = {"v1\\.2",          "a\\\\b",      "\\000",
                                         "\\195\\040\\255", "local",       "x\\.local",
                                         "\\005local\\000", "_tcp\\._udp", "*"};
    mark_list_complete(0, IPP "local");
    FOR_EACH(label, labels) {
        const char *instance = text("%s." IPP "local", *label);
        announce(RR(IPP "local", DNS_PTR, 1, text("<%s>", instance)),
                 RR(instance, DNS_SRV, 1, text("000000000277 <%s.local>", *label)),
                 RR(text("%s.local", *label), DNS_A, 1, "(203.0.113.2)"));
        struct rr srv =
            RR(text("%s." BROWSE, *label), DNS_SRV, 1, text("000000000277 <%s." HOSTS ">", *label));
        struct rr address = RR(text("%s." HOSTS, *label), DNS_A, 1, "(203.0.113.2)");
        struct bytes reply = look_up(BROWSE, DNS_PTR);
        assert_answers(reply, RR(BROWSE, DNS_PTR, 1, text("<%s>", srv.owner)));
        assert_section(reply, DNS_ADDITIONAL, RECORDS(srv, address));
        assert_answers(ask(srv.owner, DNS_SRV), srv);
        assert_answers(ask(address.owner, DNS_A), address);
        advance(SECONDS(1));
    }
}
