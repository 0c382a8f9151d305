/* DNS cookies and response rate limiting. */
#include "proxy/reply_cache.h"
#include "support/campus.h"

#define V6_CLIENT   "2001:db8:220:1:59de:d0f4:8769:82b8"
#define WALL        1559731985U
#define FROM_CLIENT "2464c4abcf10c957"
#define FROM_SERVER "010000005cf79f11 1f8130c3eee29480"

static void add_secret(const char *written)
{
    struct antispoof_settings *antispoof = &campus.proxy.antispoof;
    memcpy(antispoof->secrets[antispoof->secret_count++], bytes("%s", written).data,
           SIPHASH_KEY_LEN);
}

static int set_up(void **state)
{
    campus_set_up(state);
    campus.context.antispoof = antispoof_new();
    campus.proxy.antispoof = (struct antispoof_settings){.is_on = true, .slip = 2};
    add_secret("e5e973e5a6b2a43f48e7dc849e37bfcf");
    return 0;
}

static int tear_down(void **state)
{
    antispoof_free(campus.context.antispoof);
    return campus_tear_down(state);
}

#define ANTISPOOF_TEST(title) TEST_WITH(title, set_up, tear_down)

static struct proxy_request with_cookie(struct proxy_request request, const char *client,
                                        const char *written)
{
    struct bytes cookie = bytes("%s", written);
    request.client = *ip(client);
    request.query.options = 1U << DNS_OPTION_COOKIE;
    request.query.cookie.len = (uint8_t)cookie.len;
    memcpy(request.query.cookie.bytes, cookie.data, MIN(cookie.len, DNS_COOKIE_LEN));
    return request;
}

/*
 * Returns whether `cookie` is valid. Unless `returned` is NULL, the reply's cookie must equal it.
 */
static bool send_cookie(const char *client, const char *cookie, uint32_t wall, const char *returned)
{
    struct proxy_request request =
        with_cookie(edns_request_for(HOSTS, DNS_SOA, 1232), client, cookie);
    uint64_t before = counter_get(&campus.counters.cookies_valid);
    assert_true(antispoof_admits(&campus.context, &request, sim.now, wall));
    assert_true(request.query.returns_cookie);
    if (returned)
        assert_memory_equal(request.query.cookie.bytes, bytes("%s", returned).data, DNS_COOKIE_LEN);
    return counter_get(&campus.counters.cookies_valid) > before;
}

/* RFC 9018 A.1, A.2 and A.4. */
ANTISPOOF_TEST(cookies_are_those_of_the_rfc)
{
    assert_false(send_cookie("198.51.100.100", FROM_CLIENT, WALL, FROM_CLIENT FROM_SERVER));
    assert_true(send_cookie("198.51.100.100", FROM_CLIENT FROM_SERVER, WALL + 2400,
                            FROM_CLIENT "010000005cf7a871 d4a564a1442aca77"));
    campus.proxy.antispoof.secret_count = 0;
    add_secret("445536bcd2513298075a5d379663c962");
    add_secret("dd3bdf9344b678b185a6f5cb60fca715");
    assert_true(send_cookie(V6_CLIENT, "22681ab97d52c298 010000005cf7c579 26556bd0934c72f8",
                            1559741961, "22681ab97d52c298 010000005cf7c609 a6bb79d16625507a"));
}

ANTISPOOF_TEST(a_cookie_is_valid_for_one_address_and_one_hour)
{
    const char *cookie = FROM_CLIENT FROM_SERVER;
    assert_true(send_cookie("198.51.100.100", cookie, WALL + 1800, cookie));
    assert_true(send_cookie("198.51.100.100", cookie, WALL + 3600, NULL));
    assert_true(send_cookie("198.51.100.100", cookie, WALL - 300, cookie));
    assert_false(send_cookie("198.51.100.100", cookie, WALL + 3601, NULL));
    assert_false(send_cookie("198.51.100.100", cookie, WALL - 301, NULL));
    assert_false(send_cookie("198.51.100.101", cookie, WALL, NULL));
    assert_false(send_cookie("198.51.100.100", FROM_CLIENT FROM_SERVER "00", WALL, cookie));
    assert_counter(campus.counters.cookies_wrong, 4);
}

ANTISPOOF_TEST(a_cookie_stays_valid_across_a_secret_rollover)
{
    const uint32_t turn = 1500U << 20;
    struct proxy_request old = with_cookie(request_for(HOSTS, DNS_SOA), CLIENT, FROM_CLIENT);
    struct proxy_request fixed = old;
    antispoof_admits(&campus.context, &fixed, sim.now, turn - 1);
    campus.proxy.antispoof.rolls = true;
    antispoof_admits(&campus.context, &old, sim.now, turn - 1);
    assert_memory_not_equal(old.query.cookie.bytes, fixed.query.cookie.bytes, DNS_COOKIE_LEN);
    assert_false(send_cookie(CLIENT, FROM_CLIENT, turn, NULL));
    old.query.cookie.len = DNS_COOKIE_LEN;
    antispoof_admits(&campus.context, &old, sim.now, turn + 1);
    assert_counter(campus.counters.cookies_valid, 1);
}

/* Sends this many queries from `client`, and returns how many may have a full reply. */
static unsigned answered(const char *client, unsigned queries)
{
    unsigned count = 0;
    while (queries-- > 0) {
        struct proxy_request request = request_for(HOSTS, DNS_SOA);
        request.client = *ip(client);
        count += antispoof_admits(&campus.context, &request, sim.now, WALL) && !request.reply_form;
    }
    return count;
}

ANTISPOOF_TEST(a_network_gets_its_rate_and_every_second_query_beyond_it_slips)
{
    campus.proxy.antispoof.rate = 10;
    assert_int_equal(answered("198.51.100.1", 6) + answered("198.51.100.255", 24), 10);
    assert_counter(campus.counters.limited, 10);
    assert_counter(campus.counters.slipped, 10);
    assert_int_equal(answered("198.51.101.1", 30), 10);
    assert_int_equal(answered("2001:db8:0:1::1", 6) + answered("2001:db8:0:ff::1", 24), 10);
    assert_int_equal(answered("2001:db8:0:100::1", 30), 10);
    sim.now += 350;
    assert_int_equal(answered("198.51.100.1", 30), 3);
    sim.now += SECONDS(60);
    assert_int_equal(answered("198.51.100.1", 30), 10);
}

ANTISPOOF_TEST(the_reply_cache_gives_the_same_reply_with_a_cookie_at_every_size)
{
    static _Alignas(CACHE_LINE) uint8_t memory[REPLY_CACHE_SIZE_MIN];
    static uint8_t buffer[DNS_MESSAGE_MAX];
    struct reply_cache reply_cache;
    struct proxy_miss miss;
    char rdata[2 * 460 + 1] = "";
    reply_cache_init(&reply_cache, memory, sizeof(memory));
    memset(rdata, '0', sizeof(rdata) - 1);
    announce(UNIQUE("big.local", DNS_TXT, 120, rdata));
    for (unsigned turn = 0; turn < 4 * 64; turn++) {
        uint16_t size = (uint16_t)(DNS_UDP_MIN + turn / 4);
        struct proxy_request request = edns_request_for("big." HOSTS, DNS_TXT, size);
        if (turn & 1)
            request = with_cookie(request, CLIENT, FROM_CLIENT);
        assert_true(antispoof_admits(&campus.context, &request, sim.now, WALL));
        struct bytes plain = reply_to(request, PROXY_ASK);
        size_t len = reply_cache_answer(&reply_cache, &campus.context, &request, sim.now, buffer,
                                        sizeof(buffer), &miss);
        assert_in_range(len, DNS_HEADER_LEN, size);
        assert_true(same_bytes(buffer, len, plain.data, plain.len));
        assert_int_equal(dns_message_has(buffer, len, DNS_OPTION_COOKIE), turn & 1);
    }
    assert_true(counter_get(&campus.counters.memo_hits) > 100);
    assert_true(counter_get(&campus.counters.replies.truncated) > 10);
}
