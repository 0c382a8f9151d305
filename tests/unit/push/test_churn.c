/*
 * Each client's records stay correct while subscriptions start and end, clients stop and resume
 * reading, and devices lose and regain power.
 */
#include "support/subscribers.h"

#define DEVICES 4
#define P1      "Printer 1." IPP

static const struct {
    const char *owner;
    uint16_t type;
} questions[] = {
    {IPP SERVICES, DNS_PTR},  {IPP SERVICES, DNS_ANY},      {IPP SCIENCE, DNS_PTR},
    {COLOR SCIENCE, DNS_ANY}, {TYPE_LIST SCIENCE, DNS_PTR}, {IPP LAB, DNS_PTR},
    {P1 SERVICES, DNS_SRV},   {P1 SERVICES, DNS_TXT},       {P1 SERVICES, DNS_ANY},
    {"host-1." HOSTS, DNS_A}, {"host-1." HOSTS, DNS_AAAA},  {"host-1." HOSTS, DNS_ANY},
    {"host-2." LAB, DNS_A},   {"host-2." LAB, DNS_CNAME},   {"host-2." LAB, DNS_AAAA},
    {"1." REVERSE, DNS_PTR},
};

static struct prng prng;
static struct device *devices[DEVICES];
static bool is_congested;

#define pick(array) ((array)[prng_below(&prng, ARRAY_LEN(array))])

static bool has_room_at_times(const struct session *session UNUSED)
{
    return !is_congested || prng_below(&prng, 3) == 0;
}

static struct rr random_record(void)
{
    static const uint32_t ttls[] = {0, 0, 0, 3, 20, 120, 4500};
    static const char *const v4[] = {"(203.0.113.1)", "(10.0.0.1)", "(169.254.0.1)"};
    static const char *const v6[] = {"(2001:db8::1)", "(fd00::1)", "(fe80::1)"};
    uint32_t ttl = pick(ttls);
    uint16_t class = prng_below(&prng, 2) ? DNS_IN : CLASS_FLUSH;
    const char *instance = text("Printer %u." IPP "local", 1 + prng_below(&prng, 2));
    const char *host = text("host-%u.local", 1 + prng_below(&prng, 2));
    switch (prng_below(&prng, 9)) {
    case 0:
        return RR(IPP "local", DNS_PTR, ttl, text("<%s>", instance));
    case 1:
        return (struct rr){instance, DNS_SRV, class, ttl, text("000000000277 <%s>", host)};
    case 2:
        return (struct rr){instance, DNS_TXT, class, ttl, text("03 'n=%u'", prng_below(&prng, 3))};
    case 3:
        return UNIQUE("1." REVERSE, DNS_PTR, ttl, text("<%s>", host));
    case 4:
        return UNIQUE("host-2.local", DNS_CNAME, MIN(ttl, 20), "<elsewhere.local>");
    case 5:
    case 6:
        return (struct rr){host, DNS_A, class, ttl, pick(v4)};
    default:
        return (struct rr){host, DNS_AAAA, class, ttl, pick(v6)};
    }
}

static void toggle_subscription(struct peer *peer)
{
    uint16_t id = (uint16_t)(1 + prng_below(&prng, ARRAY_LEN(questions)));
    if (peer->wanted[id].type != 0)
        peer_unsubscribe(peer, id);
    else
        assert_int_equal(peer_subscribe(peer, id, questions[id - 1].owner, questions[id - 1].type),
                         DNS_NOERROR);
}

static void take_random_action(void)
{
    uint32_t kind = prng_below(&prng, 12);
    if (kind < 4) {
        toggle_subscription(&pick(peers));
    } else if (kind == 4) {
        struct device *device = pick(devices);
        device_set_power(device, prng_below(&prng, 2));
    } else if (kind == 5) {
        advance(prng_below(&prng, SECONDS(40)));
    } else {
        struct rr record = random_record();
        announce_on(prng_below(&prng, 2), &record, 1);
    }
    advance(prng_below(&prng, 2) ? 0 : prng_below(&prng, 700));
}

static uint64_t activity_count(void)
{
    uint64_t sum = topics_count(changes);
    for (size_t link = 0; link < LINK_COUNT; link++)
        sum += packets_on((uint32_t)link);
    return sum;
}

/* Whether any answer depends on a host whose addresses are unknown, which delays its changes. */
static bool is_any_in_doubt(void)
{
    static uint8_t buffer[DNS_MESSAGE_MAX];
    struct proxy_live_status live_status = {0};
    FOR_EACH(peer, peers) {
        FOR_EACH(question, peer->wanted) {
            if (question->type != 0 && !live_status.in_doubt)
                proxy_answer_live(&campus.context, question, &peer->session.client, sim.now, buffer,
                                  sizeof(buffer), &live_status);
        }
    }
    return live_status.in_doubt;
}

static void wait_until_stable(void)
{
    uint64_t before = 0;
    msec_t start = sim.now;
    is_congested = false;
    FOR_EACH(peer, peers)
        session_flush(&peer->session, sim.now);
    do {
        before = activity_count();
        advance(1500);
        assert_in_range(sim.now - start, 0, SECONDS(120));
    } while (before != activity_count() || is_any_in_doubt());
}

static size_t index_in_view(const struct peer *peer, const struct dns_record *record,
                            struct bytes rdata)
{
    size_t i = 0;
    for (const struct peer_record *held = peer->view; i < peer->held; i++, held++) {
        if (dns_name_equal(&held->owner, &record->owner) && held->type == record->type &&
            held->len == rdata.len && !memcmp(held->rdata, rdata.data, rdata.len))
            break;
    }
    return i;
}

/*
 * Counts the records of a query's answer that the view lacks, and marks those that it has in
 * `is_answered`. Records of other names are skipped, because a query follows a CNAME and Push does
 * not.
 */
static size_t count_missing(const struct peer *peer, uint16_t id, bool *is_answered)
{
    struct proxy_request request =
        tcp_request(CLIENT, questions[id - 1].owner, questions[id - 1].type);
    request.client = peer->session.client;
    struct bytes reply = reply_to(request, PROXY_NODATA);
    struct reader in = section_of(reply, DNS_ANSWER);
    size_t missing = 0;
    for (size_t left = header_of(reply).counts[DNS_ANSWER]; left > 0; left--) {
        struct dns_record record;
        struct bytes rdata = read_record(&in, &record);
        if (!dns_name_equal(&record.owner, &peer->wanted[id].name))
            continue;
        size_t index = index_in_view(peer, &record, rdata);
        missing += index == peer->held;
        is_answered[index] = true;
    }
    return missing;
}

static size_t count_differences(void)
{
    size_t count = 0;
    FOR_EACH(peer, peers) {
        bool is_answered[PEER_RECORDS_MAX + 1] = {0};
        for (uint16_t id = 1; id < PEER_IDS; id++)
            count += peer->wanted[id].type != 0 ? count_missing(peer, id, is_answered) : 0;
        for (size_t i = 0; i < peer->held; i++)
            count += !is_answered[i];
    }
    return count;
}

static void run(uint64_t seed)
{
    size_t compared = 0;
    prng.state = seed;
    sessions.has_room = has_room_at_times;
    for (enum ip_family family = 0; family < IP_FAMILIES; family++)
        set_prefix(&campus.links[family].policy.realms[family], "192.0.2.0/25");
    set_prefix(&campus.links[2].policy.clients, "192.0.2.128/25");
    devices[0] = add_device((struct traits){.ipv4 = "10.0.0.1", .ipv6 = "fe80::1"});
    devices[1] = add_device((struct traits){.link = 1, .ipv4 = "", .ipv6 = "fd00::1"});
    devices[2] = add_device((struct traits){.link = 2, .no_additionals = true, .sends_nsec = true});
    devices[3] = add_device((struct traits){.ipv4 = "169.254.0.4", .ttl = 60});
    for (int round = 0; round < 100; round++) {
        is_congested = prng_below(&prng, 2);
        for (uint32_t left = prng_below(&prng, 30); left > 0; left--)
            take_random_action();
        wait_until_stable();
        /* A record may have just expired, with its PUSH message still to be sent. */
        if (count_differences() > 0)
            advance(50);
        if (count_differences() > 0)
            fail_msg("a view differs with seed %u in round %d", (unsigned)seed, round);
        compared += peers->held;
    }
    assert_true(compared > 100);
}

static void run_seeds(bool literal)
{
    for (uint64_t seed = 1; seed <= 10; seed++) {
        assert_int_equal(push_tear_down(NULL), 0);
        push_set_up(NULL);
        if (literal)
            use_literal_timing();
        run(seed);
    }
}

PUSH_TEST(each_view_is_the_union_of_the_answers_to_its_questions)
{
    run_seeds(false);
}

PUSH_TEST(each_view_is_the_union_of_its_answers_with_literal_timing)
{
    run_seeds(true);
}
