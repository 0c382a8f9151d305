/* What the engine takes from a message, with the oddities of real devices. */
#include "mdns/querier/engine.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>

#include "support/links.h"

#define HOST    "prnt.local"
#define ADDRESS "<" HOST "> 0001 8001 00000078 [(192.0.2.2)]"
#define BROWSE                                                  \
    "0000 8400 0001 0001 0000 0002 <_ipp._tcp.local> 000c 0001" \
    "c00c 000c 0001 00001194 [06'v1.2 P' c00c]"                 \
    "c02d 0021 8001 00000078 [0000 0000 0277 04'prnt' c016]"    \
    "c048 002f 8001 00000078 [c048 00 01 40]"

static void receive(const char *message)
{
    hear(0, IP_V4, bytes("%s", message));
}

#define assert_received(counter, value) \
    assert_counter(mdns_engine_counters(&links.engine, 0)->counter, value)
#define assert_records(value) assert_counter(cache_of(0)->counters.records, value)

LINKS_TEST(a_response_may_repeat_the_question_and_have_a_dot_in_a_label)
{
    receive(BROWSE);
    assert_int_equal(held("_ipp._tcp.local", DNS_PTR), 1);
    assert_int_equal(held("v1\\.2 p._ipp._tcp.local", DNS_SRV), 1);
    assert_int_equal(held("v1.2 p._ipp._tcp.local", DNS_SRV), 0);
    assert_received(responses_received, 1);
}

LINKS_TEST(an_nsec_may_compress_its_next_name)
{
    announce(RR(HOST, DNS_A, 1, "(192.0.2.2)"));
    receive(BROWSE);
    advance(SECONDS(1));
    assert_int_equal(knows(HOST, DNS_AAAA), MDNS_DENIED);
    assert_int_equal(knows(HOST, DNS_A), MDNS_UNKNOWN);
}

LINKS_TEST(a_record_outweighs_an_nsec_in_the_same_packet)
{
    announce(UNIQUE(HOST, DNS_AAAA, 120, "(fe80::2)"),
             UNIQUE(HOST, DNS_NSEC, 120, "<" HOST "> 00 01 40"));
    assert_int_equal(knows(HOST, DNS_AAAA), MDNS_PRESENT);
}

/* RFC 6762 7.1 and 8.2. */
LINKS_TEST(nothing_is_cached_from_queries_or_probes)
{
    receive("0000 0000 0001 0001 0000 0000 <" HOST "> 0001 0001" ADDRESS);
    receive("0000 0000 0001 0000 0001 0000 <" HOST "> 00ff 8001" ADDRESS);
    receive("0000 0000 0001 0000 0000 0001 <" HOST "> 0001 0001" ADDRESS);
    receive("0000 0200 0000 0001 0000 0000" ADDRESS);
    assert_received(queries_received, 4);
    assert_records(0);
}

LINKS_TEST(bytes_after_the_last_record_are_harmless)
{
    receive("0000 8400 0000 0001 0000 0000" ADDRESS "c0ff ee");
    assert_records(1);
    assert_received(malformed, 0);
}

LINKS_TEST(a_service_type_enumeration_is_one_shared_set)
{
    static const char types[] = "_services._dns-sd._udp.local";
    announce(RR(types, DNS_PTR, 4500, "<_ipp._tcp.local>"),
             RR(types, DNS_PTR, 4500, "<_ssh._tcp.local>"));
    advance(SECONDS(2));
    announce(RR(types, DNS_PTR, 4500, "<_http._tcp.local>"));
    advance(SECONDS(2));
    assert_int_equal(held(types, DNS_PTR), 3);
}

LINKS_TEST(a_bad_record_does_not_spoil_its_neighbours)
{
    receive("0000 8400 0000 0005 0000 0000" ADDRESS "c00c 0010 8001 00000078 ['no length byte']"
            "c0ff 0001 0001 00000078 [(192.0.2.3)]  c00c 001c 8001 00000078 [(fe80::2)]"
            "c00c 000d 8001 00000078 [00 00]");
    assert_records(3);
    assert_int_equal(held(HOST, DNS_TXT), 0);
    assert_received(bad_records, 2);
    assert_received(malformed, 0);
}

/* RFC 6762 18.1 and 18.4. */
LINKS_TEST(matter_devices_set_neither_aa_nor_cache_flush)
{
    hear(0, IP_V6,
         bytes("1234 8000 0000 0001 0000 0002 <_L840._sub._matterc._udp.local> 000c 0001 00000078"
               "[<DD20._matterc._udp.local>] <DD20._matterc._udp.local> 0021 0001 00000078"
               "[0000 0000 15a4 <B75A.local>] <B75A.local> 001c 0001 00000078 [(fe80::2)]"));
    assert_int_equal(held("_l840._sub._matterc._udp.local", DNS_PTR), 1);
    assert_int_equal(held("dd20._matterc._udp.local", DNS_SRV), 1);
    assert_int_equal(held("b75a.local", DNS_AAAA), 1);
}

/* RFC 6762 6, 18.3 and 18.11. */
LINKS_TEST(a_wrong_opcode_rcode_or_source_port_is_ignored)
{
    struct bytes message = bytes("0000 8400 0000 0001 0000 0000" ADDRESS);
    mdns_receive(&links.engine, 0, &(struct mdns_peer){.source.port = 5354}, message.data,
                 message.len, sim.now);
    receive("0000 ac00 0000 0001 0000 0000" ADDRESS);
    receive("0000 8403 0000 0001 0000 0000" ADDRESS);
    assert_received(ignored, 3);
    assert_records(0);
}

LINKS_TEST(only_class_in_under_local_or_a_reverse_root_is_kept)
{
    announce(RR("www.example.com", DNS_TXT, 9, "00"), RR("local", DNS_TXT, 9, "00"),
             (struct rr){HOST, DNS_TXT, 3, 9, "00"});
    assert_records(0);
    announce(RR("2.2.0.192.in-addr.arpa", DNS_PTR, 9, "<" HOST ">"),
             RR("2.0.8.e.f.ip6.arpa", DNS_PTR, 9, "<" HOST ">"));
    assert_records(2);
}

LINKS_TEST(a_message_that_breaks_off_is_counted_and_its_start_kept)
{
    struct bytes whole = bytes(BROWSE);
    for (size_t len = 0; len < whole.len; len++)
        hear(0, IP_V4, bytes_copy(whole.data, len));
    assert_received(malformed, whole.len);
    assert_records(2);
}

LINKS_TEST(a_query_with_a_bad_pointer_in_a_question_is_counted)
{
    receive("0000 0000 0001 0000 0000 0000 c00c 0001 0001");
    assert_received(malformed, 1);
}

LINKS_TEST(a_message_of_9000_bytes_is_taken_whole)
{
    announce(RR(HOST, DNS_TXT, 9, repeat("00", 8966)));
    assert_records(1);
}

LINKS_TEST(mutated_messages_leave_the_counters_consistent)
{
    struct prng prng = {13};
    for (int round = 0; round < 20000; round++) {
        hear(0, IP_V4, bytes_mutate(bytes(BROWSE), &prng));
        advance(10);
    }
    assert_true(counter_get(&cache_of(0)->counters.added) > 1000);
    advance(SECONDS(INT32_MAX));
    assert_records(0);
    assert_counter(cache_of(0)->counters.bytes, 0);
}

static void replay(const char *path)
{
    static uint8_t message[MDNS_MESSAGE_MAX];
    FILE *file = fopen(path, "rb");
    size_t len = file ? fread(message, 1, sizeof(message), file) : 0;
    assert_true(file && fclose(file) == 0);
    hear(0, IP_V4, bytes_copy(message, len));
    uint64_t records = counter_get(&cache_of(0)->counters.records);
    print_message("%s: %u records\n", path, (unsigned)records);
    assert_received(malformed, 0);
    assert_int_equal(records > 0, (load_u16(message + 2) & DNS_QR) != 0);
    advance(SECONDS(INT32_MAX));
}

/*
 * Each .bin file in the folder is one UDP payload. A response must add records to the cache, and a
 * query must not.
 */
LINKS_TEST(replays_the_folder_named_by_farlink_captures)
{
    const char *folder = getenv("FARLINK_CAPTURES");
    if (!folder)
        skip();
    glob_t found;
    assert_int_equal(glob(text("%s/*.bin", folder), 0, NULL, &found), 0);
    for (size_t i = 0; i < found.gl_pathc; i++)
        replay(found.gl_pathv[i]);
    globfree(&found);
}
