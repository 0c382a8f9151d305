/* Properties that must hold after any announcements and queries, tested with seeded random ones. */
#include "support/clients.h"

#define PICK(array) ((array)[prng_below(&prng, ARRAY_LEN(array))])

#define SSH "_ssh._tcp."

static struct prng prng;

/* There are few names, so that random records and queries often refer to the same one. */
static const char *const lists[] = {IPP, COLOR, SSH, TYPE_LIST};
static const char *const instances[] = {("a." IPP), ("B." IPP), ("Printer 1." IPP), ("a." SSH)};
static const char *const hosts[] = {"g.", "H.", "host-1.", "host-2."};

static const char *any_head(void)
{
    uint32_t kind = prng_below(&prng, 3);
    if (kind == 0)
        return PICK(lists);
    return kind == 1 ? PICK(instances) : PICK(hosts);
}

/* The name `fitting` under "local" or, one time in eight, a name of any kind. */
static const char *local_name(const char *fitting)
{
    return text("%slocal", prng_below(&prng, 8) ? fitting : any_head());
}

static struct rr random_record(void)
{
    static const char *const ipv4[] = {"(203.0.113.1)", "(10.0.0.1)", "(169.254.0.1)"};
    static const char *const ipv6[] = {"(2001:db8::1)", "(fd00::1)", "(fe80::1)"};
    static const char *const txt[] = {"", "03'a=1'", "0d'u=x://g.local'"};
    static const char *const bitmaps[] = {"00 01 40", "00 04 00000008", "00 05 0000800040"};
    const char *instance = local_name(PICK(instances));
    const char *host = local_name(PICK(hosts));
    switch (prng_below(&prng, 12)) {
    case 0:
        return RR(local_name(any_head()), DNS_CNAME, 0, text("<%slocal>", any_head()));
    case 1:
        return RR(host, DNS_NSEC, 0, text("<%s> %s", host, PICK(bitmaps)));
    case 2:
    case 3:
        return RR(host, DNS_A, 0, PICK(ipv4));
    case 4:
    case 5:
        return RR(host, DNS_AAAA, 0, PICK(ipv6));
    case 6:
        return RR(instance, DNS_TXT, 0, PICK(txt));
    case 7:
    case 8:
        return RR(instance, DNS_SRV, 0, text("000000000277 <%s>", host));
    default:
        return RR(local_name(PICK(lists)), DNS_PTR, 0, text("<%s>", instance));
    }
}

static void announce_at_random(void)
{
    static const uint32_t ttls[] = {0, 1, 10, 120, 120, 4500};
    struct rr record = random_record();
    record.ttl = PICK(ttls);
    record.class = prng_below(&prng, 2) ? CLASS_FLUSH : DNS_IN;
    announce_on(prng_below(&prng, 2), &record, 1);
}

static struct proxy_request random_request(void)
{
    static const char *const zones[] = {SERVICES, SERVICES, HOSTS, LAB, SCIENCE};
    static const uint16_t types[] = {DNS_PTR, DNS_PTR, DNS_PTR,  DNS_SRV,   DNS_SRV, DNS_TXT,
                                     DNS_A,   DNS_ANY, DNS_NSEC, DNS_NSEC3, DNS_AAAA};
    const char *head = any_head();
    const char *owner = text("%s%s", head, PICK(zones));
    uint16_t type = PICK(types);
    return tcp_request(prng_below(&prng, 2) ? CLIENT : OTHER_CLIENT, owner, type);
}

static void start(uint64_t seed)
{
    prng.state = seed;
    assert_int_equal(campus_set_up(NULL), 0);
    set_prefix(&campus.links[0].policy.realms[IP_V4], CLIENT);
    set_prefix(&campus.links[0].policy.realms[IP_V6], CLIENT);
    deny(0, SSH "local");
    add_device((struct traits){.no_additionals = true});
    add_device((struct traits){.link = 1, .ipv4 = "169.254.0.1"});
}

struct parsed {
    struct dns_record record;
    struct bytes rdata;
};

static size_t parse(struct bytes reply, enum dns_section section, struct parsed records[256])
{
    struct reader in = section_of(reply, section);
    size_t count = header_of(reply).counts[section];
    assert_in_range(count, 0, 256);
    for (size_t i = 0; i < count; i++) {
        struct bytes rdata = read_record(&in, &records[i].record);
        records[i].rdata = bytes_copy(rdata.data, rdata.len);
    }
    return count;
}

static bool same_set(const struct parsed *a, const struct parsed *b)
{
    return a->record.type == b->record.type && dns_name_equal(&a->record.owner, &b->record.owner);
}

static size_t copies_of(const struct parsed *wanted, const struct parsed *records, size_t count)
{
    size_t copies = 0;
    for (const struct parsed *other = records; other < records + count; other++)
        copies += same_set(wanted, other) && wanted->record.ttl == other->record.ttl &&
                  wanted->rdata.len == other->rdata.len &&
                  memcmp(wanted->rdata.data, other->rdata.data, other->rdata.len) == 0;
    return copies;
}

/*
 * Checks that each additional RRset equals the answer to a query for it. Returns the number of
 * additional records.
 */
static size_t check_additional_records(struct proxy_request request)
{
    static struct parsed added[256];
    static struct parsed direct[256];
    size_t count = parse(reply_to(request, PROXY_NODATA), DNS_ADDITIONAL, added);
    for (const struct parsed *one = added; one < added + count; one++) {
        request.query.question.name = one->record.owner;
        request.query.question.type = one->record.type;
        size_t answers = parse(reply_to(request, PROXY_NODATA), DNS_ANSWER, direct);
        assert_int_equal(copies_of(one, direct, answers), 1);
        for (size_t i = 0; i < answers; i++)
            assert_int_equal(copies_of(&direct[i], added, count), 1);
    }
    return count;
}

TEST(every_additional_set_appears_once_and_is_what_a_query_for_it_gives)
{
    size_t checked = 0;
    for (uint64_t seed = 1; seed <= 10; seed++) {
        start(seed);
        for (int step = 0; step < 1500; step++) {
            announce_at_random();
            checked += check_additional_records(random_request());
            advance(prng_below(&prng, 2000));
        }
        assert_int_equal(campus_tear_down(NULL), 0);
    }
    assert_in_range(checked, 2000, SIZE_MAX);
}

static bool mentions(struct bytes reply, const char *notation)
{
    struct bytes wanted = bytes("%s", notation);
    return memmem(reply.data, reply.len, wanted.data, wanted.len) != NULL;
}

/* RFC 8766 5.5, 5.5.1, 5.5.2 and 5.6. */
static void check_reply(const struct client *client)
{
    static struct parsed records[256];
    struct bytes reply = client->reply;
    uint16_t flags = header_of(reply).flags;
    assert_int_equal(client->replies, 1);
    assert_in_range(client->took, 0, 7500);
    assert_true(flags == (DNS_QR | DNS_AA) || flags == (DNS_QR | DNS_SERVFAIL));
    assert_false(mentions(reply, "'local'"));
    assert_false(mentions(reply, "[(169.254.0.1)]") || mentions(reply, "[(fe80::1)]"));
    for (enum dns_section section = DNS_ANSWER; section < DNS_SECTIONS; section++) {
        for (size_t i = parse(reply, section, records); i > 0; i--)
            assert_in_range(records[i - 1].record.ttl, 1, 10);
    }
}

static void check_finished(struct client *clients, size_t count)
{
    for (struct client *client = clients; client < clients + count; client++) {
        if (client->replies > 0) {
            check_reply(client);
            *client = (struct client){0};
        }
    }
}

static void assert_all_released(void)
{
    assert_int_equal(campus.prefetch.background.count, 0);
    for (uint32_t link = 0; link < LINK_COUNT; link++) {
        assert_counter(pending_table_counters(campus.pending, link)->waiting, 0);
        assert_counter(mdns_querier_counters(links.engine.querier, link)->open_questions, 0);
    }
    advance(SECONDS(4500));
    assert_int_equal(timers_next(&sim.timers), MSEC_NEVER);

    static struct client many_clients[PENDING_SLOTS_PER_LINK / 2];
    FOR_EACH(client, many_clients) {
        client_send(client, request_for("nobody." HOSTS, DNS_A));
        assert_int_equal(client->replies, 0);
    }
}

static void change_link_at_random(void)
{
    uint32_t link = prng_below(&prng, 3);
    set_link_up(link, prng_below(&prng, 4) > 0);
    cache_of(link)->limits.records = prng_below(&prng, 4) ? 1000 : 10;
}

TEST(every_query_gets_one_valid_reply_and_no_slot_background_query_or_timer_leaks)
{
    static struct client clients[32];
    static const uint32_t pauses[] = {1, 10, 100, 100, 1000, 5000};
    for (uint64_t seed = 1; seed <= 12; seed++) {
        start(seed);
        if (seed % 6 == 0)
            use_literal_timing();
        for (int step = 0; step < 2000; step++) {
            struct client *client = &PICK(clients);
            if (!client->wait.done)
                client_send(client, random_request());
            if (prng_below(&prng, 2))
                announce_at_random();
            if (prng_below(&prng, 50) == 0)
                change_link_at_random();
            uint32_t pause = PICK(pauses);
            advance(prng_below(&prng, pause));
            check_finished(clients, ARRAY_LEN(clients));
        }
        advance(SECONDS(30));
        check_finished(clients, ARRAY_LEN(clients));
        FOR_EACH(client, clients)
            assert_null(client->wait.done);
        assert_all_released();
        assert_int_equal(campus_tear_down(NULL), 0);
    }
}
