/* Lists that are too long for one reply, and lists that the cache knows to be incomplete. */
#include "proxy/partial.h"
#include "proxy/translate.h"
#include "support/clients.h"
#include "support/keys.h"
#include "support/reply_caches.h"

#define LIST        IPP "local"
#define MEMBERS_MAX 12000
#define OWN_SENDER  0 /* each member comes from a sender of its own */
#define LIVE_MAX    (256 * 1024)
#define CUT         "partial list: too long for one message"
#define INCOMPLETE  "partial list: the cache is full"
#define UNION       "default.service.arpa"

static struct link_table hits;

static int set_up(void **state)
{
    int failed = reply_cache_set_up(state);
    assert_true(
        link_table_open(&hits, &links.tables, sizeof(struct link_hit_counters), NULL, NULL));
    campus.context.link_hits = &hits;
    return failed;
}

static int tear_down(void **state)
{
    link_table_close(&hits);
    return campus_tear_down(state);
}

#define PARTIAL_TEST(title) TEST_WITH(title, set_up, tear_down)

static void put(uint32_t link, struct rr record, unsigned sender)
{
    struct bytes rdata = bytes("%s", record.rdata);
    struct mdns_heard heard = {.name = name(record.owner),
                               .type = record.type,
                               .ttl = record.ttl,
                               .family = IP_V4,
                               .rdata = rdata.data,
                               .len = rdata.len};
    memcpy(&heard.device.mac, &sender, sizeof(sender));
    mdns_cache_put(links.engine.cache, link, &heard, sim.now);
}

/* Caches the members from `first` on. A member's first label is its number, in 40 digits. */
static void add_members(uint32_t link, unsigned first, unsigned count, unsigned sender,
                        uint32_t ttl)
{
    for (unsigned i = first; i < first + count; i++)
        put(link, RR(LIST, DNS_PTR, ttl, text("<%040u." LIST ">", i)),
            sender == OWN_SENDER ? 100 + i : sender);
    mdns_cache_commit(links.engine.cache, sim.now);
    for (uint32_t each = 0; each < 3; each++)
        mark_list_complete(each, LIST);
}

#define add(link, first, count, sender) add_members(link, first, count, sender, 4500)

struct members {
    bool has[MEMBERS_MAX];
};

/* Fails if the answer has a member twice. */
static struct members members_of(struct bytes reply)
{
    struct members members = {0};
    struct reader in = section_of(reply, DNS_ANSWER);
    for (size_t left = header_of(reply).counts[DNS_ANSWER]; left > 0; left--) {
        struct dns_record record;
        struct bytes rdata = read_record(&in, &record);
        unsigned number = 0;
        if (record.type != DNS_PTR)
            continue;
        for (size_t i = rdata.data[0] - 4U; i <= rdata.data[0]; i++)
            number = 10 * number + rdata.data[i] - '0';
        assert_false(members.has[number]);
        members.has[number] = true;
    }
    return members;
}

static size_t count_among(const struct members *members, unsigned first, unsigned count)
{
    size_t found = 0;
    for (unsigned i = first; i < first + count; i++)
        found += members->has[i];
    return found;
}

static size_t differences(const struct members *a, struct members b)
{
    size_t count = 0;
    for (size_t i = 0; i < MEMBERS_MAX; i++)
        count += a->has[i] != b.has[i];
    return count;
}

static struct proxy_request stream_request(const char *owner, uint16_t type)
{
    struct proxy_request request = edns_request_for(owner, type, 1232);
    request.stream = true;
    request.query.flags = DNS_RD;
    return request;
}

static struct bytes over_tcp(const char *owner, uint16_t type)
{
    return reply_to(stream_request(owner, type), PROXY_NODATA);
}

static bool has_ede(struct bytes reply, const char *reason)
{
    struct bytes option = bytes("000f [0000 '%s']", reason);
    return memcmp(reply.data + reply.len - option.len, option.data, option.len) == 0;
}

static void assert_cut(struct bytes reply)
{
    assert_int_equal(header_of(reply).flags & (DNS_TC | DNS_RCODE_MASK), 0);
    assert_true(has_ede(reply, CUT));
}

static void sign_zones(void)
{
    add_key(&campus.proxy.keys, bytes(EXAMPLE_SECRET));
    campus.context.signatures = &test_store;
    campus.context.maker = &test_maker;
}

#define assert_partial_answers(link, value) \
    assert_counter(link_hits_of(&hits, link)->partial_answers, value)

PARTIAL_TEST(tcp_gets_a_full_message_and_udp_no_records)
{
    add(0, 0, 2000, OWN_SENDER);
    struct bytes reply = reply_to(edns_request_for(IPP SERVICES, DNS_PTR, 1232), PROXY_ASK);
    assert_true(header_of(reply).flags & DNS_TC && header_of(reply).counts[DNS_ANSWER] == 0);
    assert_partial_answers(0, 0);
    reply = over_tcp(IPP SERVICES, DNS_PTR);
    assert_cut(reply);
    assert_in_range(reply.len, PARTIAL_REPLY_MAX, DNS_MESSAGE_MAX - DNS_OPTION_HEAD_LEN);
    assert_partial_answers(0, 1);
}

PARTIAL_TEST(a_list_that_fits_is_whole_and_has_no_error)
{
    add(0, 0, 1150, OWN_SENDER);
    struct bytes reply = over_tcp(IPP SERVICES, DNS_PTR);
    assert_int_equal(header_of(reply).counts[DNS_ANSWER], 1150);
    assert_false(has_ede(reply, CUT));
    assert_partial_answers(0, 0);
}

PARTIAL_TEST(the_part_does_not_depend_on_refreshes_case_or_edns_options)
{
    add(0, 0, 2000, OWN_SENDER);
    struct members first = members_of(over_tcp(IPP SERVICES, DNS_PTR));
    advance(SECONDS(5));
    add(0, 1500, 500, OWN_SENDER);
    add(0, 0, 300, 7);
    struct proxy_request request = stream_request("_IPP._tcp." SERVICES, DNS_PTR);
    request.query.returns_cookie = true;
    assert_cut(reply_to(request, PROXY_ASK));
    assert_int_equal(differences(&first, members_of(reply_to(request, PROXY_ASK))), 0);
    request.query.returns_cookie = request.query.edns = false;
    assert_int_equal(differences(&first, members_of(reply_to(request, PROXY_ASK))), 0);
}

PARTIAL_TEST(a_newcomer_or_a_leaver_changes_one_place)
{
    add(0, 0, 2000, OWN_SENDER);
    add(1, 2000, 10, OWN_SENDER);
    struct members first = members_of(over_tcp(IPP SCIENCE, DNS_PTR));
    add(0, 3000, 1, OWN_SENDER);
    assert_int_equal(differences(&first, members_of(over_tcp(IPP SCIENCE, DNS_PTR))), 0);
    add(1, 3001, 1, OWN_SENDER);
    struct members second = members_of(over_tcp(IPP SCIENCE, DNS_PTR));
    assert_true(second.has[3001]);
    assert_int_equal(differences(&first, second), 2);
    add_members(0, 500, 1, OWN_SENDER, 0);
    advance(SECONDS(2));
    assert_int_equal(differences(&second, members_of(over_tcp(IPP SCIENCE, DNS_PTR))), 2);
}

PARTIAL_TEST(links_share_a_groups_reply_and_only_those_that_lose_members_count_it)
{
    struct partial_report report;
    campus.context.partial_report = &report;
    add(0, 0, 2000, OWN_SENDER);
    add(1, 2000, 1000, 7);
    add(2, 3000, 20, OWN_SENDER);
    struct members members = members_of(over_tcp(IPP SCIENCE, DNS_PTR));
    assert_int_equal(count_among(&members, 3000, 20), 20);
    assert_in_range(count_among(&members, 0, 2000) - count_among(&members, 2000, 1000), 0, 1);
    assert_int_equal(report.left_out, 3020 - count_among(&members, 0, 3020));
    assert_partial_answers(0, 1);
    assert_partial_answers(1, 1);
    assert_partial_answers(2, 0);
}

PARTIAL_TEST(senders_that_came_first_with_thousands_leave_room_for_the_printers)
{
    struct partial_report report;
    campus.context.partial_report = &report;
    add(0, 0, 1500, 7);
    add(0, 1500, 1500, 8);
    add(0, 3000, 30, 9);
    add(0, 3030, 50, OWN_SENDER);
    struct members members = members_of(over_tcp(IPP SERVICES, DNS_PTR));
    assert_int_equal(count_among(&members, 3000, 80), 80);
    assert_in_range(count_among(&members, 0, 1500), 512, 1024);
    assert_int_equal(count_among(&members, 1500, 1500), 512);
    assert_int_equal(report.left_out, 3080 - count_among(&members, 0, 3080));
}

PARTIAL_TEST(hidden_members_take_no_room_and_are_not_left_out)
{
    struct partial_report report;
    campus.context.partial_report = &report;
    deny(0, "_ssh._tcp.local");
    for (unsigned i = 0; i < 300; i++)
        put(0, RR(LIST, DNS_PTR, 4500, text("<%u._ssh._tcp.local>", i)), 7 + i % 3);
    add(0, 0, 2000, 7);
    size_t count = header_of(over_tcp(IPP SERVICES, DNS_PTR)).counts[DNS_ANSWER];
    assert_int_equal(count, 1180);
    assert_int_equal(report.left_out, 2000 - count);
    assert_counter(campus.counters.suppressed, 300);
}

PARTIAL_TEST(a_resolver_gets_what_it_can_send_on_without_compression)
{
    struct proxy_request request = stream_request(IPP SERVICES, DNS_PTR);
    size_t record_len = 12 + 41 + name(IPP SERVICES)->len;
    add(0, 0, 1000, OWN_SENDER);
    request.query.dnssec_ok = true;
    request.query.flags = 0;
    struct bytes reply = reply_to(request, PROXY_ASK);
    assert_cut(reply);
    assert_in_range(header_of(reply).counts[DNS_ANSWER] * record_len, PARTIAL_REPLY_MAX - 150,
                    PARTIAL_REPLY_MAX);
    request.query.options = 1 << DNS_OPTION_COOKIE;
    request.query.flags = DNS_RD;
    assert_cut(reply_to(request, PROXY_ASK));
    request.query.flags = DNS_RD | DNS_AD;
    assert_int_equal(header_of(reply_to(request, PROXY_ASK)).counts[DNS_ANSWER], 1000);
    request.query.options = 0;
    request.query.flags = DNS_RD;
    assert_int_equal(header_of(reply_to(request, PROXY_ASK)).counts[DNS_ANSWER], 1000);

    sign_zones();
    request.query.flags = 0;
    record_len += name(IPP SERVICES)->len - 2U;
    assert_in_range(count_of(reply_to(request, PROXY_ASK), DNS_ANSWER, DNS_PTR) * record_len,
                    PARTIAL_REPLY_MAX - 300, PARTIAL_REPLY_MAX);
}

PARTIAL_TEST(the_reply_cache_does_not_give_a_resolver_the_reply_of_a_direct_client)
{
    /* The fixture's reply cache is too small to store these replies. */
    static _Alignas(CACHE_LINE) uint8_t memory[16U << 20];
    static uint8_t buffer[DNS_MESSAGE_MAX + DNS_NAME_HASH_STEP];
    struct proxy_request request = stream_request(IPP SERVICES, DNS_PTR);
    reply_cache_init(&reply_cache, memory, sizeof(memory));
    add(0, 0, 1000, OWN_SENDER);
    /* A client without the DO bit, one with it, and a resolver ask in turn. */
    for (int i = 0; i < 6; i++) {
        bool is_resolver = i % 3 == 2;
        request.query.dnssec_ok = i % 3 > 0;
        request.query.flags = is_resolver ? 0 : DNS_RD;
        size_t len = reply_cache_answer(&reply_cache, &campus.context, &request, sim.now, buffer,
                                        DNS_MESSAGE_MAX, &campus.miss);
        assert_int_equal(has_ede(bytes_copy(buffer, len), CUT), is_resolver);
    }
    assert_counter(campus.counters.memo_hits, 3);
}

PARTIAL_TEST(merged_lists_are_cut_without_duplicates)
{
    uint32_t group = 0;
    assert_int_equal(zones_add_group(&campus.proxy.zones, &translate_union_zone, ZONE_UNION, &group,
                                     &(uint32_t){0}),
                     ZONES_ADDED);
    add(0, 0, 2000, OWN_SENDER);
    add(1, 0, 2000, OWN_SENDER);
    add(2, 2000, 5, OWN_SENDER);
    assert_cut(over_tcp(IPP UNION, DNS_PTR));
    struct members members = members_of(over_tcp(IPP UNION, DNS_PTR));
    assert_int_equal(count_among(&members, 2000, 5), 5);

    for (unsigned i = 0; i < 6005; i++)
        put(i / 3000,
            RR(TYPE_LIST "local", DNS_PTR, 4500,
               text("<_t%013u._tcp.local>", i < 6000 ? i % 3000 : i)),
            7);
    mdns_cache_commit(links.engine.cache, sim.now);
    assert_cut(over_tcp(TYPE_LIST SCIENCE, DNS_PTR));
    members = members_of(over_tcp(TYPE_LIST SCIENCE, DNS_PTR));
    assert_int_equal(count_among(&members, 6000, 5), 5);
}

PARTIAL_TEST(a_huge_txt_set_is_cut_behind_an_alias_and_in_an_answer_to_any)
{
    sign_zones();
    for (unsigned i = 0; i < 400; i++)
        put(0, RR("big.local", DNS_TXT, 4500, text("c8 '%0200u'", i)), 7);
    put(0, RR("big.local", DNS_A, 4500, "(203.0.113.1)"), 7);
    put(0, RR("big.local", DNS_AAAA, 4500, "(2001:db8::1)"), 7);
    put(0, RR("alias.local", DNS_CNAME, 4500, "<big.local>"), 7);
    mdns_cache_commit(links.engine.cache, sim.now);
    struct proxy_request request = stream_request("alias." HOSTS, DNS_TXT);
    request.query.dnssec_ok = true;
    struct bytes reply = reply_to(request, PROXY_NODATA);
    assert_cut(reply);
    assert_int_equal(count_of(reply, DNS_ANSWER, DNS_CNAME), 1);
    assert_in_range(count_of(reply, DNS_ANSWER, DNS_TXT), 300, 305);
    assert_int_equal(count_of(reply, DNS_ANSWER, DNS_RRSIG), 2);

    request.query.question = (struct dns_question){*name("big." HOSTS), DNS_ANY, DNS_IN};
    reply = reply_to(request, PROXY_NODATA);
    assert_cut(reply);
    assert_int_equal(count_of(reply, DNS_ANSWER, DNS_A), 1);
    assert_int_equal(count_of(reply, DNS_ANSWER, DNS_RRSIG), 3);
}

PARTIAL_TEST(records_that_fit_only_without_their_signatures_are_cut)
{
    sign_zones();
    for (unsigned i = 0; i < 306; i++)
        put(0, RR("big.local", DNS_TXT, 4500, text("c8 '%0200u'", i)), 7);
    put(0, RR("big.local", DNS_A, 4500, "(203.0.113.1)"), 7);
    put(0, RR("big.local", DNS_AAAA, 4500, "(2001:db8::1)"), 7);
    mdns_cache_commit(links.engine.cache, sim.now);
    struct proxy_request request = stream_request("big." HOSTS, DNS_ANY);
    assert_int_equal(header_of(reply_to(request, PROXY_NODATA)).counts[DNS_ANSWER], 308);
    request.query.dnssec_ok = true;
    assert_cut(reply_to(request, PROXY_NODATA));
}

PARTIAL_TEST(a_subscribers_answer_is_cut_as_fairly)
{
    static uint8_t buffer[LIVE_MAX];
    struct dns_question question = {*name(IPP SCIENCE), DNS_PTR, DNS_IN};
    struct proxy_live_status status;
    add(0, 0, 4000, 7);
    add(0, 4000, 10, OWN_SENDER);
    add(1, 4010, 3000, OWN_SENDER);
    add(2, 7010, 2990, OWN_SENDER);
    size_t len = proxy_answer_live(&campus.context, &question, ip(CLIENT), sim.now, buffer,
                                   sizeof(buffer), &status);
    struct members members = members_of((struct bytes){buffer, len});
    assert_true(status.truncated);
    assert_in_range(len, LIVE_MAX - 60, LIVE_MAX);
    assert_int_equal(count_among(&members, 4000, 10), 10);
    assert_in_range(count_among(&members, 0, 4010) - count_among(&members, 7010, 2990), 0, 1);
    assert_partial_answers(2, 1);
}

PARTIAL_TEST(a_list_that_the_cache_had_no_room_for_says_so_while_that_lasts)
{
    struct partial_report report;
    struct dependencies dependencies = dependencies_start();
    cache_of(0)->limits.records = 5;
    add(0, 0, 8, OWN_SENDER);
    campus.context.partial_report = &report;
    campus.context.dependencies = &dependencies;
    msec_t until = mdns_set_incomplete_until(mdns_cache_find(links.engine.cache, 0, name(LIST)));
    struct proxy_request request = edns_request_for(IPP SERVICES, DNS_PTR, 1232);
    struct bytes reply = reply_to(request, PROXY_NODATA);
    assert_true(has_ede(reply, INCOMPLETE) && report.incomplete && report.left_out == 0);
    assert_string_equal(dependencies.ede->text, INCOMPLETE);
    assert_true(dependencies.until <= until);
    assert_true(has_ede(over_tcp(IPP SCIENCE, DNS_PTR), INCOMPLETE));
    assert_int_equal(header_of(ask(IPP SERVICES, DNS_PTR)).counts[DNS_ADDITIONAL], 0);

    request.query.udp_size = (uint16_t)(reply.len - 1);
    struct bytes tight = reply_to(request, PROXY_NODATA);
    assert_false(has_ede(tight, INCOMPLETE) || header_of(tight).flags & DNS_TC);
    assert_int_equal(header_of(tight).counts[DNS_ADDITIONAL], 1);

    advance(until - sim.now);
    assert_false(has_ede(over_tcp(IPP SERVICES, DNS_PTR), INCOMPLETE) || report.incomplete);
}
