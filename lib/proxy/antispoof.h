/*
 * Defences against forged source addresses: DNS cookies (RFC 7873, RFC 9018) and a limit on the
 * replies over UDP to one network. Each thread that takes queries has a guard of its own, so the
 * limit is for each thread, and nothing is shared.
 */
#pragma once

#include "base/siphash.h"
#include "base/timer.h"
#include "net/prefix_set.h"

#define ANTISPOOF_SECRETS_MAX 3
#define ANTISPOOF_RATE_MAX    1000000
#define ANTISPOOF_SLIP_MAX    100

struct antispoof_settings {
    bool is_on;          /* there are secrets, or a rate */
    size_t secret_count; /* 0 if cookies are off. The first makes them; all are believed */
    uint8_t secrets[ANTISPOOF_SECRETS_MAX][SIPHASH_KEY_LEN];
    bool rolls; /* the one secret is only the seed of others, each for twelve days (RFC 7873 7.1) */
    unsigned rate; /* replies a second to a /24 or a /56; 0 for no limit */
    unsigned slip; /* beyond the rate, one in this many gets a short reply; 0 for none */
    struct prefix_set exempt;
};

struct antispoof;
struct proxy_context;
struct proxy_request;

/* NULL without memory. */
struct antispoof *antispoof_new(void);
void antispoof_free(struct antispoof *antispoof);

/*
 * Looks at a query once, when it arrives. False if it gets no reply. It may set the reply's cookie,
 * or make the request curt. `wall` is in seconds since 1970.
 */
bool antispoof_admits(const struct proxy_context *context, struct proxy_request *request,
                      msec_t now, uint32_t wall);

/*
 * The same for a query that has not been parsed: true if it may have its plain answer. If not,
 * nothing is spent or counted, and the query is for antispoof_admits().
 */
bool antispoof_admits_unparsed(const struct proxy_context *context, const struct ip_addr *client,
                               bool stream, bool has_cookie, msec_t now);

/* For any other request over UDP, which has no short reply. False if it is to be dropped. */
bool antispoof_admits_other(const struct proxy_context *context, const struct ip_addr *client,
                            msec_t now);
