/* Whatever is announced, withdrawn or left to expire, a subscriber sees what a query would show. */
#include "support/subscribers.h"

#define INSTANCES 4

static const struct {
    const char *owner;
    uint16_t type;
} questions[] = {
    {IPP SERVICES, DNS_PTR},       {IPP LAB, DNS_PTR},       {IPP SCIENCE, DNS_PTR},
    {TYPE_LIST SCIENCE, DNS_PTR},  {"p0." IPP LAB, DNS_ANY}, {"p0." IPP LAB, DNS_SRV},
    {"p1." IPP SERVICES, DNS_TXT}, {"h0." HOSTS, DNS_A},     {"h0." HOSTS, DNS_ANY},
};

static struct prng prng;

static struct rr random_record(void)
{
    static const uint32_t ttls[] = {0, 0, 2, 9, 40, 120, 4500};
    static const char *const addresses[] = {"203.0.113.1", "10.0.0.1", "169.254.0.1",
                                            "2001:db8::1", "fd00::1",  "fe80::1"};
    uint32_t ttl = ttls[prng_below(&prng, ARRAY_LEN(ttls))];
    const char *instance = text("p%u." IPP "local", prng_below(&prng, INSTANCES));
    const char *host = text("h%u.local", prng_below(&prng, INSTANCES - 1));
    uint32_t pick = prng_below(&prng, ARRAY_LEN(addresses));
    switch (prng_below(&prng, 7)) {
    case 0:
    case 1:
        return RR(IPP "local", DNS_PTR, ttl, text("<%s>", instance));
    case 2:
        return UNIQUE(instance, DNS_SRV, ttl, text("000000000277 <%s>", host));
    case 3:
        return UNIQUE(instance, DNS_TXT, ttl, text("16 'u=http://h%u.local/page'", pick));
    case 4:
        return RR(TYPE_LIST "local", DNS_PTR, ttl, text("<_t%u._tcp.local>", pick));
    default:
        return (struct rr){host, pick < 3 ? DNS_A : DNS_AAAA,
                           prng_below(&prng, 2) ? DNS_IN : CLASS_FLUSH, ttl,
                           text("(%s)", addresses[pick])};
    }
}

/* Waits for follow-up queries to finish, and then until nothing has changed for 300 ms. */
static void wait_until_stable(void)
{
    uint64_t changes = 0;
    advance(1500);
    do {
        changes = topics_count(changes) + background_count(follow_ups);
        advance(300);
    } while (changes != topics_count(changes) + background_count(follow_ups));
}

static bool is_in_doubt(const struct peer *peer, const char *owner, uint16_t type)
{
    static uint8_t buffer[DNS_MESSAGE_MAX];
    struct dns_question question = {*name(owner), type, DNS_IN};
    struct proxy_live_status live_status;
    proxy_answer_live(&campus.context, &question, &peer->session.client, sim.now, buffer,
                      sizeof(buffer), &live_status);
    return live_status.in_doubt;
}

static void run(uint64_t seed)
{
    size_t compared = 0;
    prng.state = seed;
    for (enum ip_family family = 0; family < IP_FAMILIES; family++)
        set_prefix(&campus.links[family].policy.realms[family], "192.0.2.0/25");
    set_prefix(&campus.links[2].policy.clients, "192.0.2.128/25");
    deny(1, "_t1._tcp.local");
    FOR_EACH(peer, peers) {
        for (size_t i = 0; i < ARRAY_LEN(questions); i++)
            assert_int_equal(
                peer_subscribe(peer, (uint16_t)(i + 1), questions[i].owner, questions[i].type), 0);
    }
    for (int round = 0; round < 150; round++) {
        peers->is_blocked = prng_below(&prng, 4) == 0;
        for (uint32_t left = prng_below(&prng, 12); left > 0; left--) {
            announce_on(prng_below(&prng, 3), RECORDS(random_record(), random_record()));
            advance(prng_below(&prng, 3) ? 0 : prng_below(&prng, 1500));
        }
        peers->is_blocked = false;
        session_flush(&peers->session, sim.now);
        wait_until_stable();
        links.count = 0;
        FOR_EACH(peer, peers) {
            FOR_EACH(question, questions) {
                if (is_in_doubt(peer, question->owner, question->type))
                    continue;
                assert_view_is_answer(peer, question->owner, question->type);
                compared += peer_holds(peer, question->owner, question->type);
            }
        }
    }
    assert_true(compared > 1000);
}

TEST(each_clients_view_equals_a_querys_answer)
{
    for (uint64_t seed = 1; seed <= 5; seed++) {
        push_set_up(NULL);
        run(seed);
        assert_int_equal(push_tear_down(NULL), 0);
    }
}
