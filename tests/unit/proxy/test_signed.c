/* Signed replies. The signatures themselves are verified by other programs, in the system tests. */
#include "dns/nsec.h"
#include "support/clients.h"
#include "support/keys.h"
#include "support/reply_caches.h"

#define HOST "host-1." HOSTS

static int set_up(void **state)
{
    int failed = reply_cache_set_up(state);
    add_key(&campus.proxy.keys, bytes(EXAMPLE_SECRET));
    campus.context.signatures = &test_store;
    return failed;
}

#define SIGNED_TEST(title) TEST_WITH(title, set_up, campus_tear_down)

static struct proxy_request signed_request(const char *owner, uint16_t type)
{
    struct proxy_request request = edns_request_for(owner, type, 1232);
    request.query.dnssec_ok = true;
    return request;
}

/* Answers a query with the DO bit as the signer thread does, making any missing signatures. */
static struct bytes sign(const char *owner, uint16_t type, enum proxy_if_unknown how)
{
    campus.context.maker = &test_maker;
    struct bytes reply = reply_to(signed_request(owner, type), how);
    campus.context.maker = NULL;
    return reply;
}

static struct dns_record first_of(struct bytes reply, uint16_t type)
{
    struct reader in = reader_of(reply.data, reply.len);
    struct dns_header header;
    struct dns_record record;
    dns_read_header(&in, &header);
    dns_skip_questions(&in, 1);
    do
        assert_true(dns_read_record(&in, &record));
    while (record.type != type);
    return record;
}

static struct bytes rdata_of(struct bytes reply, uint16_t type)
{
    struct reader rdata = first_of(reply, type).rdata;
    return bytes_copy(rdata.base + rdata.pos, reader_left(&rdata));
}

SIGNED_TEST(the_tag_and_the_ds_are_those_of_rfc_8080)
{
    uint8_t ds[DNSSEC_DS_LEN];
    dnssec_key_ds(campus.proxy.keys.all, name("example.com"), ds);
    assert_bytes(ds, sizeof(ds),
                 "0e1d 0f 02 3aa5ab37efce57f737fc1627013fee07bdf241bd10f3b1964ab55c78e79a304b");
}

SIGNED_TEST(only_the_maker_signs_and_its_signature_serves_any_case_and_ttl)
{
    announce(RR("host-1.local", DNS_A, 12, "(203.0.113.1)"));
    assert_int_equal(reply_to(signed_request(HOST, DNS_A), PROXY_ASK).len, 0);
    assert_int_equal(campus.miss.lack, PROXY_LACKS_SIGNATURES);
    assert_int_equal(count_of(ask(HOST, DNS_A), DNS_ANSWER, DNS_RRSIG), 0);
    struct bytes made = rdata_of(sign(HOST, DNS_A, PROXY_ASK), DNS_RRSIG);
    advance(SECONDS(9));
    struct bytes later = reply_to(signed_request("HOST-1." HOSTS, DNS_A), PROXY_ASK);
    assert_int_equal(first_of(later, DNS_RRSIG).ttl, 3);
    assert_memory_equal(rdata_of(later, DNS_RRSIG).data, made.data, made.len);
    assert_bytes(made.data, made.len - DNSSEC_SIGNATURE_LEN,
                 "0001 0f 04 0000000a %08x %08x 0e1d <" HOSTS ">", test_maker.wall + 18 * 3600,
                 test_maker.wall - 6 * 3600);
    assert_counter(test_maker.counters.signatures_made, 1);
}

SIGNED_TEST(a_cached_reply_expires_while_its_signature_still_covers_clock_skew)
{
    static uint8_t reply[DNS_MESSAGE_MAX];
    struct bytes query =
        bytes("0001 0000 0001 0000 0000 0001 <" HOST "> 0001 0001 00 0029 04d0 00008000 []");
    struct reply_cache_path path = {ip(CLIENT), 1472, false};
    /* No record that is learned from a link lives as long as a signature. */
    struct mdns_heard address = {.name = name("host-1.local"),
                                 .type = DNS_A,
                                 .ttl = 86400,
                                 .rdata = (const uint8_t[]){203, 0, 113, 1},
                                 .len = 4};
    mdns_cache_put(links.engine.cache, 0, &address, sim.now);
    mdns_cache_commit(links.engine.cache, sim.now);
    sign(HOST, DNS_A, PROXY_ASK);
    while (reply_cache_exchange(&reply_cache, &campus.context, query, &path, sim.now, reply,
                                &campus.miss) > 0)
        advance(SECONDS(10));
    assert_int_equal(campus.miss.lack, PROXY_LACKS_SIGNATURES);
    assert_in_range(elapsed(), SECONDS(11 * 3600), SECONDS(DNSSEC_FRESH));
    assert_true(counter_get(&campus.counters.memo_hits) > 1000);
}

SIGNED_TEST(without_the_signer_additional_sets_are_left_out_and_an_answer_fails)
{
    uint8_t buffer[1232];
    struct proxy_request request = signed_request("Printer 1." IPP SERVICES, DNS_SRV);
    announce(RR("Printer 1." IPP "local", DNS_SRV, 120, "000000000277 <host-1.local>"));
    size_t len =
        proxy_answer(&campus.context, &request, PROXY_BUSY, sim.now, buffer, sizeof(buffer), NULL);
    assert_int_equal(header_of(bytes_copy(buffer, len)).flags & DNS_RCODE_MASK, DNS_SERVFAIL);
    assert_int_equal(header_of(bytes_copy(buffer, len)).counts[DNS_ANSWER], 0);
    sign("Printer 1." IPP SERVICES, DNS_SRV, PROXY_ASK);
    announce(RR("host-1.local", DNS_A, 120, "(203.0.113.1)"));
    assert_int_equal(reply_to(request, PROXY_ASK).len, 0);
    len =
        proxy_answer(&campus.context, &request, PROXY_BUSY, sim.now, buffer, sizeof(buffer), NULL);
    assert_int_equal(header_of(bytes_copy(buffer, len)).counts[DNS_ANSWER], 2);
    assert_int_equal(count_of(bytes_copy(buffer, len), DNS_ADDITIONAL, DNS_A), 0);
}

SIGNED_TEST(a_denial_lists_every_type_that_the_link_could_yet_give)
{
    assert_int_equal(reply_to(signed_request(HOST, DNS_AAAA), PROXY_NODATA).len, 0);
    assert_int_equal(campus.miss.lack, PROXY_LACKS_DENIAL);
    struct bytes nsec = rdata_of(sign(HOST, DNS_AAAA, PROXY_NODATA), DNS_NSEC);
    assert_bytes(nsec.data, 2U + name(HOST)->len, "0100 <" HOST ">");
    const struct dns_name *host = name(HOST);
    const struct ip_addr *client = ip(CLIENT);
    for (uint32_t each = 1; each <= UINT16_MAX; each++) {
        uint16_t type = (uint16_t)each;
        struct locate_result located;
        locate(&campus.proxy, host, type, client, &located);
        bool could_exist =
            located.source == SOURCE_LINKS && dns_type_is_data(type) && type != DNS_NSEC3;
        assert_int_equal(dns_nsec_lists(nsec.data, nsec.len, type),
                         (could_exist || type == DNS_RRSIG) && type != DNS_AAAA &&
                             type != DNS_CNAME);
    }
}

SIGNED_TEST(denials_evict_no_signature_of_a_record)
{
    announce(RR("host-1.local", DNS_A, 120, "(203.0.113.1)"));
    sign(HOST, DNS_A, PROXY_ASK);
    for (int i = 0; i < 1500; i++)
        sign(text("x%d." HOSTS, i), DNS_A, PROXY_NODATA);
    assert_counter(test_maker.counters.denials_signed, 1500);
    assert_int_equal(
        count_of(reply_to(signed_request(HOST, DNS_A), PROXY_ASK), DNS_ANSWER, DNS_RRSIG), 1);
}

SIGNED_TEST(a_set_whose_signature_does_not_fit_is_truncated_and_not_signed)
{
    struct proxy_request request = signed_request(HOST, DNS_TXT);
    announce(RR("host-1.local", DNS_TXT, 120,
                text("c8 %s c8 %s", repeat("78", 200), repeat("78", 200))));
    request.query.udp_size = DNS_UDP_MIN;
    struct dns_header header = header_of(reply_to(request, PROXY_ASK));
    assert_true(header.flags & DNS_TC && header.counts[DNS_ANSWER] == 0);
}
