#include "proxy/antispoof.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "base/hash.h"
#include "proxy/answer.h"

/*
 * The COOKIE option (RFC 9018 4): the client cookie, then the server cookie, which has a version,
 * three reserved bytes, a timestamp and a hash.
 */
#define CLIENT_LEN          8
#define WITH_SERVER_LEN_MIN 16
#define WITH_SERVER_LEN_MAX 40
#define VERSION             1
#define TIME_AT             12
#define HASH_AT             16

/* Limits on a cookie's timestamp, in seconds (RFC 9018 4.3). */
#define AGE_MAX         3600
#define AGE_RENEW       1800
#define FUTURE_MAX      300
#define ROLLOVER_PERIOD (1U << 20) /* about twelve days */

/*
 * RRL state is kept in buckets, and client networks that hash to one bucket share its rate. Buckets
 * have no keys and are never evicted, so a flood from many forged sources cannot displace the state
 * of the network under attack.
 */
#define BUCKETS        65536
#define V4_NETWORK_LEN 3
#define V6_NETWORK_LEN 7
#define NS_PER_MS      1000000U
#define NS_PER_SECOND  1000000000U

struct antispoof {
    struct siphash siphash;
    uint32_t period; /* the rollover period of `derived_secret`, counted from 1; 0 for none */
    uint8_t derived_secret[SIPHASH_KEY_LEN];
    uint64_t used_until[BUCKETS]; /* in ns; see rrl_take_reply() */
    uint8_t over_limit[BUCKETS];  /* queries over the rate since the last one that slipped */
};

struct antispoof *antispoof_new(void)
{
    struct antispoof *antispoof = calloc(1, sizeof(*antispoof));
    if (antispoof && siphash_init(&antispoof->siphash))
        return antispoof;
    antispoof_free(antispoof);
    return NULL;
}

void antispoof_free(struct antispoof *antispoof)
{
    if (antispoof)
        siphash_free(&antispoof->siphash);
    free(antispoof);
}

static uint32_t time_of(const uint8_t *cookie)
{
    struct reader in = reader_of(cookie + TIME_AT, HASH_AT - TIME_AT);
    return read_u32(&in);
}

/*
 * Sets `derived_secret` to the secret for one rollover period. The previous result is reused for
 * the same period, which is safe because the seed never changes while the process runs.
 */
static bool derive_secret(struct antispoof *antispoof, const uint8_t *seed, uint32_t period)
{
    if (antispoof->period == period)
        return true;
    bool done = true;
    for (uint32_t at = 0; at < SIPHASH_KEY_LEN; at += SIPHASH_LEN) {
        const uint32_t input[] = {period, at};
        done &= siphash_digest(&antispoof->siphash, seed, (const uint8_t *)input, sizeof(input),
                               antispoof->derived_secret + at);
    }
    antispoof->period = done ? period : 0;
    return done;
}

/* Computes a server cookie's hash with secret number `which`. Returns false if hashing fails. */
static bool hash_cookie(struct antispoof *antispoof, const struct antispoof_settings *settings,
                        size_t which, const uint8_t *cookie, const struct ip_addr *client,
                        uint8_t hash[SIPHASH_LEN])
{
    const uint8_t *secret = settings->rolls ? antispoof->derived_secret : settings->secrets[which];
    if (settings->rolls &&
        !derive_secret(antispoof, settings->secrets[0], 1 + time_of(cookie) / ROLLOVER_PERIOD))
        return false;
    uint8_t input[HASH_AT + sizeof(client->bytes)];
    memcpy(input, cookie, HASH_AT);
    memcpy(input + HASH_AT, client->bytes, sizeof(client->bytes));
    return siphash_digest(&antispoof->siphash, secret, input, HASH_AT + ip_size(client->family),
                          hash);
}

/*
 * Returns whether the query has a valid server cookie. Either way, the query's cookie becomes the
 * one for the reply: a new one, unless the old one is valid, recent and made with the first secret.
 */
static bool check_cookie(struct antispoof *antispoof, const struct antispoof_settings *settings,
                         struct proxy_request *request, uint32_t wall)
{
    struct dns_query *query = &request->query;
    uint8_t *cookie = query->cookie.bytes;
    bool is_our_format = query->cookie.len == DNS_COOKIE_LEN && cookie[CLIENT_LEN] == VERSION;
    int32_t age = is_our_format ? (int32_t)(wall - time_of(cookie)) : INT32_MAX;
    bool valid = false;
    size_t tried = 0;
    while (!valid && age >= -FUTURE_MAX && age <= AGE_MAX && tried < settings->secret_count) {
        uint8_t hash[SIPHASH_LEN];
        valid = hash_cookie(antispoof, settings, tried++, cookie, &request->client, hash) &&
                CRYPTO_memcmp(hash, cookie + HASH_AT, SIPHASH_LEN) == 0;
    }
    query->returns_cookie = valid && tried == 1 && age <= AGE_RENEW;
    if (!query->returns_cookie) {
        struct writer out = writer_of(cookie + CLIENT_LEN, HASH_AT - CLIENT_LEN);
        write_u32(&out, (uint32_t)VERSION << 24);
        write_u32(&out, wall);
        query->returns_cookie =
            hash_cookie(antispoof, settings, 0, cookie, &request->client, cookie + HASH_AT);
    }
    return valid;
}

/*
 * Handles a query's COOKIE option (RFC 7873 5.2). Returns true if the server cookie is valid, which
 * proves that the client receives what is sent to its address.
 */
static bool process_cookie(const struct proxy_context *context, struct proxy_request *request,
                           uint32_t wall)
{
    struct dns_query *query = &request->query;
    size_t len = query->cookie.len;
    if (len != CLIENT_LEN && (len < WITH_SERVER_LEN_MIN || len > WITH_SERVER_LEN_MAX)) {
        request->reply_form = PROXY_ONLY_RCODE;
        query->error = query->error == DNS_NOTIMP ? DNS_NOTIMP : DNS_FORMERR;
        return false;
    }
    bool valid = check_cookie(context->antispoof, &context->proxy->antispoof, request, wall);
    bool is_wrong = !valid && len > CLIENT_LEN;
    counter_add(&context->counters->cookies_valid, valid);
    counter_add(&context->counters->cookies_wrong, is_wrong);
    if (query->lacks_question && query->error == DNS_FORMERR) { /* RFC 7873 5.4 */
        request->reply_form = PROXY_ONLY_RCODE;
        query->error = is_wrong ? DNS_BADCOOKIE : DNS_NOERROR;
    }
    return valid;
}

static size_t bucket_of(const struct ip_addr *client)
{
    return hash_bytes(client->bytes, client->family == IP_V4 ? V4_NETWORK_LEN : V6_NETWORK_LEN) %
           BUCKETS;
}

/*
 * Charges one reply to the client's network, or returns false if the network is over its rate. Each
 * reply moves `used_until` on by 1/rate seconds, and `used_until` may be at most a second ahead of
 * now. At a rate of 10, a network that was quiet for a second gets 10 replies at once, and then one
 * every 100 ms.
 */
static bool rrl_take_reply(const struct proxy_context *context, const struct ip_addr *client,
                           msec_t now)
{
    const struct antispoof_settings *settings = &context->proxy->antispoof;
    if (settings->rate == 0 || prefix_set_contains(&settings->exempt, client))
        return true;
    uint64_t *used_until = &context->antispoof->used_until[bucket_of(client)];
    uint64_t start = now * NS_PER_MS;
    uint64_t until = MAX(*used_until, start) + NS_PER_SECOND / settings->rate;
    if (until - start > NS_PER_SECOND)
        return false;
    *used_until = until;
    return true;
}

bool antispoof_admits(const struct proxy_context *context, struct proxy_request *request,
                      msec_t now, uint32_t wall)
{
    const struct antispoof_settings *settings = &context->proxy->antispoof;
    struct dns_query *query = &request->query;
    bool is_proven = settings->secret_count > 0 && dns_query_has(query, DNS_OPTION_COOKIE) &&
                     process_cookie(context, request, wall);
    if (is_proven || request->stream || rrl_take_reply(context, &request->client, now))
        return true;

    uint8_t *over_limit = &context->antispoof->over_limit[bucket_of(&request->client)];
    if (settings->slip == 0 || ++*over_limit < settings->slip) {
        counter_inc(&context->counters->limited);
        return false;
    }
    *over_limit = 0;
    counter_inc(&context->counters->slipped);
    /*
     * A slipped reply tells a real client how to get through: BADCOOKIE to retry with the new
     * cookie, or TC to retry over TCP. An error reply has no records anyway, and is left as it is.
     */
    if (query->error == DNS_NOERROR && !request->reply_form) {
        request->reply_form = query->returns_cookie ? PROXY_ONLY_RCODE : PROXY_ONLY_TC;
        query->error = query->returns_cookie ? DNS_BADCOOKIE : DNS_NOERROR;
    }
    return true;
}

bool antispoof_admits_unparsed(const struct proxy_context *context, const struct ip_addr *client,
                               bool stream, bool has_cookie, msec_t now)
{
    return !(has_cookie && context->proxy->antispoof.secret_count > 0) &&
           (stream || rrl_take_reply(context, client, now));
}

bool antispoof_admits_other(const struct proxy_context *context, const struct ip_addr *client,
                            msec_t now)
{
    bool allowed = rrl_take_reply(context, client, now);
    counter_add(&context->counters->limited, !allowed);
    return allowed;
}
