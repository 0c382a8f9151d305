/* Queries with extra types (RFC 10029). */
#include "dns/query.h"
#include "resolve/multi_wait.h"
#include "support/clients.h"
#include "support/keys.h"
#include "support/reply_caches.h"

#define HOST     "host-1." HOSTS
#define INSTANCE "Printer 1." IPP SERVICES

static struct bytes message_for(const char *owner, uint16_t type, uint16_t size, bool dnssec_ok,
                                const char *options)
{
    return bytes("beef 0000 0001 0000 0000 0001 <%s> %04x 0001 00 0029 %04x 0000 %04x [%s]", owner,
                 type, size, dnssec_ok ? DNS_EDNS_DO : 0, options);
}

static struct proxy_request multi(const char *owner, uint16_t type, const char *extra)
{
    return request_from(CLIENT, message_for(owner, type, 1232, false, text("0014 [%s]", extra)));
}

/* The reply's EDNS options. */
static struct bytes options_of(struct bytes reply)
{
    struct reader in = section_of(reply, DNS_ADDITIONAL);
    struct dns_record record;
    do
        assert_true(dns_read_record(&in, &record));
    while (record.type != DNS_OPT);
    return bytes_copy(record.rdata.base + record.rdata.pos, reader_left(&record.rdata));
}

static void assert_listed(struct bytes reply, const char *types)
{
    struct bytes options = options_of(reply);
    assert_bytes(options.data, options.len, "0015 [%s]", types);
}

static void on_done(struct pending_query *wait, enum proxy_if_unknown how, msec_t now)
{
    struct client *client = CONTAINER_OF(wait, struct client, wait);
    client->reply = reply_to(client->request, how);
    client->took = now - client->sent_at;
    client->replies++;
}

static void send_cold(struct client *client, struct proxy_request request)
{
    client_receive(client, request);
    assert_true(client->missed);
    client->wait.done = on_done;
    multi_wait_start(campus.pending, &campus.prefetch, &client->wait, &client->request,
                     client->miss.types, &client->miss.question, sim.now);
}

static struct bytes look_up_cold(struct proxy_request request)
{
    send_cold(&latest, request);
    return client_await(&latest);
}

CAMPUS_TEST(each_faulty_use_of_the_options_gets_formerr)
{
    static const char *const faulty[] = {
        "0015 []",
        "0015 [001c]",
        "0014 [001c] 0015 []",
        "0014 [001c] 0014 [0010]",
        "0014 []",
        "0014 [001c 00]",
        "0014 [0000]",
        "0014 [0029]",
        "0014 [0080]",
        "0014 [001c 00ff]",
        "0014 [0001]",
        "0014 [001c 0010 001c]",
        "0014 [0101 0102 0103 0104 0105 0106 0107 0108 0109 010a 0109]"};
    struct bytes messages[ARRAY_LEN(faulty) + 5] = {
        message_for(HOSTS, DNS_ANY, 1232, false, "0014 [0001]"),
        message_for(HOSTS, DNS_AXFR, 1232, false, "0014 [0001]"),
        bytes("beef 0000 0000 0000 0000 0001 00 0029 04d0 00000000 [0014 [0001]]"),
        bytes("beef 2000 0001 0000 0000 0001 <a> 0006 0001 00 0029 04d0 00000000 [0014 [0001]]"),
        bytes("beef 2800 0001 0000 0000 0001 <a> 0006 0001 00 0029 04d0 00000000 [0015 []]")};
    for (size_t i = 0; i < ARRAY_LEN(faulty); i++)
        messages[5 + i] = message_for(HOSTS, DNS_A, 1232, false, faulty[i]);
    FOR_EACH(message, messages) {
        struct proxy_request request = request_from(CLIENT, *message);
        struct bytes reply = reply_to(request, PROXY_ASK);
        assert_false(request.query.lacks_question);
        assert_error(reply, DNS_FORMERR);
        assert_int_equal(options_of(reply).len, 0);
    }
}

CAMPUS_TEST(an_error_and_a_reply_without_records_have_the_empty_option)
{
    struct bytes reply = reply_to(multi("example.org", DNS_A, "001c"), PROXY_ASK);
    assert_error(reply, DNS_REFUSED);
    assert_listed(reply, "");
    struct proxy_request slipped = multi(HOSTS, DNS_SOA, "0002");
    slipped.reply_form = PROXY_ONLY_TC;
    assert_listed(reply_to(slipped, PROXY_ASK), "");
}

CAMPUS_TEST(types_beyond_the_limit_are_left_out_and_counted)
{
    struct bytes reply = reply_to(multi(HOSTS, DNS_SOA, "0002 0001 001c 0010 0021"), PROXY_ASK);
    assert_listed(reply, "0002 0001 001c 0010");
    assert_int_equal(header_of(reply).counts[DNS_ANSWER], 3);
    assert_section(reply, DNS_AUTHORITY, RECORDS(SOA(HOSTS)));
    assert_counter(campus.counters.multi_type, 1);
    assert_counter(campus.counters.types_left_out, 1);
    assert_counter(campus.counters.replies.answer, 1);
    campus.proxy.extra_types_max = 0;
    assert_listed(reply_to(multi(HOSTS, DNS_SOA, "0002"), PROXY_ASK), "");
}

CAMPUS_TEST(a_type_that_does_not_fit_is_left_out_and_only_the_primary_truncates)
{
    for (int i = 0; i < 6; i++)
        announce(RR("host-1.local", DNS_TXT, 120, text("fa '%d%s'", i, repeat("x", 249))));
    announce(UNIQUE("host-1.local", DNS_A, 120, "(203.0.113.1)"),
             UNIQUE("host-1.local", DNS_AAAA, 120, "(2001:db8::1)"));
    struct bytes reply = reply_to(multi(HOST, DNS_A, "0010 001c"), PROXY_ASK);
    assert_answers(reply, RR(HOST, DNS_A, 10, "(203.0.113.1)"),
                   RR(HOST, DNS_AAAA, 10, "(2001:db8::1)"));
    assert_listed(reply, "001c");
    reply = reply_to(multi(HOST, DNS_TXT, "0001 0021"), PROXY_ASK);
    assert_true(header_of(reply).flags & DNS_TC);
    assert_listed(reply, "");
}

CAMPUS_TEST(a_cname_is_given_once_and_a_chain_that_ends_early_is_not_listed)
{
    announce(RR("alias.local", DNS_CNAME, 120, "<host-1.local>"),
             UNIQUE("host-1.local", DNS_A, 120, "(203.0.113.1)"),
             UNIQUE("host-1.local", DNS_AAAA, 120, "(2001:db8::1)"));
    struct bytes reply = reply_to(multi("alias." HOSTS, DNS_A, "0010 001c 0006"), PROXY_ASK);
    assert_answers(reply, RR("alias." HOSTS, DNS_CNAME, 10, "<" HOST ">"),
                   RR(HOST, DNS_A, 10, "(203.0.113.1)"), RR(HOST, DNS_AAAA, 10, "(2001:db8::1)"));
    assert_listed(reply, "001c");
}

CAMPUS_TEST(a_cold_query_gets_all_its_types)
{
    add_device((struct traits){.no_additionals = true});
    struct bytes reply = look_up_cold(multi(INSTANCE, DNS_SRV, "0010"));
    assert_listed(reply, "0010");
    assert_int_equal(count_of(reply, DNS_ANSWER, DNS_SRV), 1);
    assert_int_equal(count_of(reply, DNS_ANSWER, DNS_TXT), 1);
    assert_in_range(latest.took, 0, 200);
}

CAMPUS_TEST(a_missing_address_type_is_denied_after_the_short_wait)
{
    add_device((struct traits){0});
    struct bytes reply = look_up_cold(multi(HOST, DNS_A, "001c"));
    assert_listed(reply, "001c");
    assert_section(reply, DNS_ANSWER, RECORDS(RR(HOST, DNS_A, 10, "(203.0.113.1)")));
    assert_section(reply, DNS_AUTHORITY, RECORDS(SOA(HOSTS)));
    assert_in_range(latest.took, 200, 400);
}

CAMPUS_TEST(a_silent_type_is_left_out_and_its_search_goes_on)
{
    announce(UNIQUE("Printer 1._ipp._tcp.local", DNS_SRV, 120, "0000 0000 0277 <host-1.local>"),
             UNIQUE("host-1.local", DNS_A, 120, "(203.0.113.1)"));
    struct bytes reply = look_up_cold(multi(INSTANCE, DNS_SRV, "0010"));
    assert_int_equal(latest.took, 400);
    assert_listed(reply, "");
    assert_section(reply, DNS_AUTHORITY, NULL, 0);
    assert_pending_counter(waiting, 1);
    advance(SECONDS(6));
    assert_pending_counter(waiting, 0);
    assert_int_equal(latest.replies, 1);
    assert_listed(reply_to(multi(INSTANCE, DNS_SRV, "0010"), PROXY_ASK), "0010");
}

CAMPUS_TEST(extra_types_give_a_client_no_larger_share_of_the_pending_table)
{
    static struct client clients[PENDING_SLOTS_PER_LINK / 2];
    FOR_EACH(client, clients)
        send_cold(client, multi(text("h%td." HOSTS, client - clients), DNS_A, "001c 0010 0041"));
    assert_in_range(counter_get(&pending_table_counters(campus.pending, 0)->waiting), 1,
                    PENDING_SLOTS_PER_LINK / 2);
    advance(SECONDS(8));
    FOR_EACH(client, clients)
        assert_int_equal(client->replies, 1);
}

CAMPUS_TEST(an_extra_type_is_prefetched_and_counts_towards_the_work_limit)
{
    announce(UNIQUE("host-1.local", DNS_A, 4500, "(203.0.113.1)"),
             UNIQUE("host-1.local", DNS_AAAA, 20, "(2001:db8::1)"));
    advance(SECONDS(19));
    assert_listed(reply_to(multi(HOST, DNS_A, "001c"), PROXY_ASK), "001c");
    assert_true(campus.miss.prefetch && campus.miss.types & 2);
    for (campus.context.work_limit = 1; ask(HOST, DNS_A).len == 0;)
        campus.context.work_limit++;
    assert_int_equal(reply_to(multi(HOST, DNS_A, "001c"), PROXY_ASK).len, 0);
    assert_int_equal(campus.miss.lack, PROXY_LACKS_TIME);
}

CAMPUS_TEST(signed_denials_share_one_nsec_record)
{
    add_key(&campus.proxy.keys, bytes(EXAMPLE_SECRET));
    campus.context.signatures = &test_store;
    add_device((struct traits){0});
    look_up_cold(multi(HOST, DNS_A, "001c 0010"));
    struct proxy_request request = multi(HOST, DNS_A, "001c 0010");
    request.query.dnssec_ok = true;
    assert_int_equal(reply_to(request, PROXY_ASK).len, 0);
    assert_int_equal(campus.miss.lack, PROXY_LACKS_DENIAL);
    campus.context.maker = &test_maker;
    reply_to(request, PROXY_BUSY);
    campus.context.maker = NULL;

    struct bytes reply = reply_to(request, PROXY_ASK);
    assert_listed(reply, "001c 0010");
    assert_int_equal(count_of(reply, DNS_AUTHORITY, DNS_NSEC), 1);
    assert_int_equal(count_of(reply, DNS_AUTHORITY, DNS_RRSIG), 2);
    struct reader in = section_of(reply, DNS_AUTHORITY);
    struct dns_record record;
    struct bytes nsec;
    do
        nsec = read_record(&in, &record);
    while (record.type != DNS_NSEC);
    assert_true(dns_nsec_lists(nsec.data, nsec.len, DNS_A));
    assert_false(dns_nsec_lists(nsec.data, nsec.len, DNS_AAAA));
    assert_false(dns_nsec_lists(nsec.data, nsec.len, DNS_TXT));
}

/* Replies as the daemon does: if a signature is lacking, the signer gets one turn. */
static struct bytes signed_reply_to(struct proxy_request request)
{
    request.query.dnssec_ok = true;
    struct bytes reply = reply_to(request, PROXY_ASK);
    if (reply.len > 0 || campus.miss.lack == PROXY_LACKS_RECORDS)
        return reply;
    campus.context.maker = &test_maker;
    reply_to(request, PROXY_BUSY);
    campus.context.maker = NULL;
    reply = reply_to(request, PROXY_ASK);
    assert_true(reply.len > 0);
    return reply;
}

CAMPUS_TEST(denials_of_many_sets_of_types_do_not_evict_the_usual_denials)
{
    add_key(&campus.proxy.keys, bytes(EXAMPLE_SECRET));
    campus.context.signatures = &test_store;
    announce(UNIQUE("host-1.local", DNS_A, 120, "(203.0.113.1)"),
             UNIQUE("host-1.local", DNS_NSEC, 120, "<host-1.local> 00 01 40"));
    struct proxy_request usual[] = {multi(HOST, DNS_A, "001c"), multi(HOST, DNS_A, "001c 0041")};
    FOR_EACH(request, usual)
        assert_int_equal(count_of(signed_reply_to(*request), DNS_AUTHORITY, DNS_NSEC), 1);
    for (unsigned i = 0; i < 1600; i++) {
        const char *types = text("%04x %04x %04x", 70 + i % 12, 82 + i / 12 % 12, 94 + i / 144);
        advance(1);
        assert_listed(signed_reply_to(multi(HOST, DNS_A, types)), types);
    }
    assert_true(counter_get(&test_maker.counters.denials_signed) > 1600);
    FOR_EACH(request, usual) {
        request->query.dnssec_ok = true;
        assert_int_equal(count_of(reply_to(*request, PROXY_ASK), DNS_AUTHORITY, DNS_NSEC), 1);
    }
}

/* The distinct records of one section of some replies, with their owners in lower case. */
struct record_set {
    size_t count;
    struct bytes records[256];
};

static bool has(const struct record_set *set, struct bytes record)
{
    for (size_t i = 0; i < set->count; i++) {
        if (same_bytes(set->records[i].data, set->records[i].len, record.data, record.len))
            return true;
    }
    return false;
}

/* Returns how many records were new. */
static size_t add_section(struct record_set *set, struct bytes reply, enum dns_section section)
{
    size_t before = set->count;
    struct reader in = section_of(reply, section);
    for (unsigned i = header_of(reply).counts[section]; i > 0; i--) {
        uint8_t buffer[1024];
        struct writer out = writer_of(buffer, sizeof(buffer));
        struct dns_record record;
        struct dns_name owner;
        struct bytes rdata = read_record(&in, &record);
        dns_name_fold(&owner, &record.owner);
        write_bytes(&out, owner.wire, owner.len);
        write_u16(&out, record.type);
        write_u32(&out, record.ttl);
        write_bytes(&out, rdata.data, rdata.len);
        struct bytes whole = bytes_copy(buffer, out.pos);
        if (record.type != DNS_OPT && !has(set, whole))
            set->records[set->count++] = whole;
    }
    return set->count - before;
}

/* Checks that `reply` has just the records of the single replies for the types that it answers. */
static void check_merged(struct proxy_request request, struct bytes reply)
{
    struct bytes listed = options_of(reply);
    uint16_t primary = request.query.question.type;
    request.query.extra_type_count = 0;
    for (enum dns_section section = DNS_ANSWER; section <= DNS_ADDITIONAL; section++) {
        struct record_set expected = {0};
        struct record_set got = {0};
        for (size_t at = 2; at < listed.len; at += 2) {
            request.query.question.type = at == 2 ? primary : load_u16(listed.data + at);
            struct bytes single = reply_to(request, PROXY_ASK);
            assert_int_equal(header_of(single).flags, header_of(reply).flags);
            add_section(&expected, single, section);
        }
        assert_int_equal(add_section(&got, reply, section),
                         header_of(reply).counts[section] - (section == DNS_ADDITIONAL));
        if (section == DNS_ADDITIONAL && !request.stream)
            continue;
        assert_int_equal(got.count, expected.count);
        for (size_t i = 0; i < got.count; i++)
            assert_true(has(&expected, got.records[i]));
    }
}

static struct bytes random_query(struct prng *prng, bool dnssec_ok)
{
    static const char *const owners[] = {HOST,
                                         "HOST-1.Bldg-1.example.com",
                                         "host-2." HOSTS,
                                         INSTANCE,
                                         IPP SERVICES,
                                         "alias." HOSTS,
                                         "missing." HOSTS,
                                         IPP SCIENCE,
                                         HOSTS,
                                         "b._dns-sd._udp." LAB};
    static const uint16_t types[] = {DNS_A, DNS_AAAA, DNS_SRV, DNS_TXT, DNS_PTR, DNS_SOA, DNS_NS};
    size_t first = prng_below(prng, ARRAY_LEN(types));
    const char *extra = "";
    for (size_t i = 1 + prng_below(prng, 3); i > 0; i--)
        extra = text("%s %04x", extra, types[(first + i) % ARRAY_LEN(types)]);
    return message_for(owners[prng_below(prng, ARRAY_LEN(owners))], types[first],
                       prng_below(prng, 2) ? 512 : 1232, dnssec_ok, text("0014 [%s]", extra));
}

REPLY_CACHE_TEST(a_reply_is_the_merged_single_replies_and_the_reply_cache_agrees)
{
    static uint8_t buffer[DNS_MESSAGE_MAX + DNS_NAME_HASH_STEP];
    struct prng prng = {10029};
    size_t merged = 0;
    add_device((struct traits){.ipv6 = "2001:db8::1"});
    add_devices(5, (struct traits){0});
    add_device((struct traits){.link = 1});
    campus.proxy.timing.negative = links.engine.timing.negative = 600;
    for (int round = 0; round < 1500; round++) {
        struct bytes query = random_query(&prng, false);
        struct reply_cache_path path = {ip(CLIENT), DNS_MESSAGE_MAX, prng_below(&prng, 2)};
        struct proxy_request request = request_from(CLIENT, query);
        request.stream = path.stream;
        for (int repeats = 0; repeats < 3; repeats++) {
            struct proxy_miss miss;
            struct bytes reply = reply_to(request, PROXY_ASK);
            size_t len = reply_cache_exchange(&reply_cache, &campus.context, query, &path, sim.now,
                                              buffer, &miss);
            assert_true(same_bytes(buffer, len, reply.data, reply.len));
            if (len == 0) {
                look_up_cold(request);
                continue;
            }
            check_merged(request, reply);
            merged += options_of(reply).len > DNS_OPTION_HEAD_LEN;
            if (prng_below(&prng, 8) == 0)
                announce(UNIQUE("alias.local", DNS_CNAME, 30,
                                text("<host-%u.local>", 1 + prng_below(&prng, 2))));
            advance(prng_below(&prng, 300));
        }
    }
    assert_true(merged > 2000);
    assert_true(counter_get(&campus.counters.memo_hits) > 500);
}

/* Returns the RDATA of the one NSEC record in the authority section. */
static struct bytes nsec_of(struct bytes reply)
{
    struct reader in = section_of(reply, DNS_AUTHORITY);
    struct dns_record record;
    struct bytes nsec;
    assert_int_equal(count_of(reply, DNS_AUTHORITY, DNS_NSEC), 1);
    do
        nsec = read_record(&in, &record);
    while (record.type != DNS_NSEC);
    return nsec;
}

/*
 * Checks that `reply` has the signed answers of the single replies, and that its NSEC record leaves
 * out just those of its types that they deny. Returns the number of denied types.
 */
static size_t check_signed(struct proxy_request request, struct bytes reply)
{
    struct bytes listed = options_of(reply);
    struct record_set expected = {0};
    struct record_set got = {0};
    uint16_t primary = request.query.question.type;
    bool has_nsec = count_of(reply, DNS_AUTHORITY, DNS_NSEC) > 0;
    size_t denied = 0;
    request.query.extra_type_count = 0;
    for (size_t at = 2; at < listed.len; at += 2) {
        uint16_t type = at == 2 ? primary : load_u16(listed.data + at);
        request.query.question.type = type;
        struct bytes single = signed_reply_to(request);
        bool is_denied = header_of(single).counts[DNS_ANSWER] == 0;
        add_section(&expected, single, DNS_ANSWER);
        denied += is_denied;
        if (is_denied || has_nsec) {
            struct bytes nsec = nsec_of(reply);
            assert_int_equal(dns_nsec_lists(nsec.data, nsec.len, type), !is_denied);
            assert_int_equal(count_of(reply, DNS_AUTHORITY, DNS_RRSIG), 2);
        }
    }
    assert_int_equal(add_section(&got, reply, DNS_ANSWER), header_of(reply).counts[DNS_ANSWER]);
    assert_int_equal(got.count, expected.count);
    for (size_t i = 0; i < got.count; i++)
        assert_true(has(&expected, got.records[i]));
    return denied;
}

REPLY_CACHE_TEST(a_signed_reply_proves_each_listed_type_and_the_reply_cache_agrees)
{
    static uint8_t buffer[DNS_MESSAGE_MAX + DNS_NAME_HASH_STEP];
    struct prng prng = {4035};
    size_t shared = 0;
    add_key(&campus.proxy.keys, bytes(EXAMPLE_SECRET));
    campus.context.signatures = &test_store;
    add_device((struct traits){.ipv6 = "2001:db8::1"});
    add_devices(2, (struct traits){0});
    add_device((struct traits){.link = 1});
    campus.proxy.timing.negative = links.engine.timing.negative = 600;
    for (int round = 0; round < 1000; round++) {
        struct bytes query = random_query(&prng, true);
        struct reply_cache_path path = {ip(CLIENT), DNS_MESSAGE_MAX, prng_below(&prng, 2)};
        struct proxy_request request = request_from(CLIENT, query);
        request.stream = path.stream;
        for (int repeats = 0; repeats < 3; repeats++) {
            struct proxy_miss miss;
            struct bytes reply = signed_reply_to(request);
            size_t len = reply_cache_exchange(&reply_cache, &campus.context, query, &path, sim.now,
                                              buffer, &miss);
            assert_true(same_bytes(buffer, len, reply.data, reply.len));
            if (len == 0)
                look_up_cold(request);
            else if (!(header_of(reply).flags & DNS_TC))
                shared += check_signed(request, reply) > 1;
            if (prng_below(&prng, 8) == 0)
                announce(UNIQUE("host-2.local", DNS_TXT, 1 + prng_below(&prng, 3), "00"),
                         UNIQUE("alias.local", DNS_CNAME, 30,
                                text("<host-%u.local>", 1 + prng_below(&prng, 2))));
            advance(prng_below(&prng, 300));
        }
    }
    assert_true(shared > 500);
    assert_true(counter_get(&campus.counters.memo_hits) > 300);
}
