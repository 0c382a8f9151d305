/*
 * Defences against queries with forged source addresses: DNS cookies (RFC 7873, RFC 9018), and
 * response rate limiting (RRL) of the UDP replies to each client network.
 *
 * Each thread that receives queries has a `struct antispoof` of its own, in its proxy_context, and
 * only that thread may use it. Nothing is shared, so the rate limit applies to each thread
 * separately.
 */
#pragma once

#include "base/siphash.h"
#include "base/timer.h"
#include "net/prefix_set.h"

#define ANTISPOOF_SECRETS_MAX 3
#define ANTISPOOF_RATE_MAX    1000000
#define ANTISPOOF_SLIP_MAX    100

struct antispoof_settings {
    bool is_on; /* cookies or RRL are enabled */
    /* 0 if cookies are off. The first secret makes cookies; a cookie from any secret is valid. */
    size_t secret_count;
    uint8_t secrets[ANTISPOOF_SECRETS_MAX][SIPHASH_KEY_LEN];
    /*
     * Secret rollover (RFC 7873 7.1): `secrets[0]` is only a seed, from which a new secret is
     * derived about every twelve days.
     */
    bool rolls;
    unsigned rate; /* replies per second to one IPv4 /24 or IPv6 /56; 0 for no limit */
    /* Over the rate, one query in this many gets a reply with no records; 0 for none. */
    unsigned slip;
    struct prefix_set exempt; /* the clients that RRL does not limit */
};

struct antispoof;
struct proxy_context;
struct proxy_request;

/* Makes the state for one thread. Returns NULL if there is no memory. */
struct antispoof *antispoof_new(void);
void antispoof_free(struct antispoof *antispoof);

/*
 * Checks a query's cookie and applies RRL. Call it once for each query, on arrival. Returns false
 * if the query must be dropped. A query over TCP, or with a valid server cookie, is never limited.
 *
 * The function may put the reply's cookie in `request`, and may set `request->reply_form` so that
 * the reply has no records. `wall` is the time in seconds since 1970.
 */
bool antispoof_admits(const struct proxy_context *context, struct proxy_request *request,
                      msec_t now, uint32_t wall);

/*
 * The check for the reply cache's fast path, where the query has not been parsed. Returns true, and
 * charges the reply to the client's rate, if the query may have its ordinary reply. Otherwise
 * nothing is charged or counted, and the query must be parsed and given to antispoof_admits().
 */
bool antispoof_admits_unparsed(const struct proxy_context *context, const struct ip_addr *client,
                               bool stream, bool has_cookie, msec_t now);

/*
 * Applies RRL to a UDP request that is not an ordinary query, such as an SRP update or an LLQ
 * message. Such a request never slips. Returns false if it must be dropped.
 */
bool antispoof_admits_other(const struct proxy_context *context, const struct ip_addr *client,
                            msec_t now);
