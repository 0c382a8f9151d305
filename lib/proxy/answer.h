/*
 * The answer function: zones, cache, question and client give a reply, or "ask the link".
 *
 * Every transport calls it, from any thread that is an online RCU reader. It takes no lock,
 * allocates nothing, and writes only to the caller's buffer and counters, but for the rare store of
 * mdns_record_claim_prefetch().
 */
#pragma once

#include "dns/query.h"
#include "proxy/context.h"
#include "proxy/locate.h"

/* What to do if the cache cannot tell. */
enum proxy_if_unknown {
    PROXY_ASK,     /* return the miss */
    PROXY_NODATA,  /* the links were asked, and what is not there now is absent */
    PROXY_FAIL,    /* a link could not be asked */
    PROXY_BUSY,    /* too many queries are waiting */
    PROXY_USE_TCP, /* over UDP, the client would give up too soon */
};

struct proxy_request {
    struct ip_addr client;
    bool stream; /* over TCP, where the sizes of EDNS do not apply */
    /* The guard's verdict. A curt reply has no records, and `query.error` for its RCODE. */
    enum __attribute__((packed)) { PROXY_IN_FULL, PROXY_ONLY_RCODE, PROXY_ONLY_TC } reply_form;
    struct dns_query query;
};

/* What is left for the cache's writer. */
struct proxy_miss {
    bool prefetch; /* the query has its reply, and the question is for prefetch_question() */
    enum {
        PROXY_LACKS_RECORDS,
        PROXY_LACKS_SIGNATURES,
        PROXY_LACKS_DENIAL
    } lack; /* if it has none */
    struct proxy_question question;
};

/* Parses and counts a message from `client`. False if it gets no reply. */
bool proxy_accept(const struct proxy_context *context, const uint8_t *message, size_t len,
                  const struct ip_addr *client, bool stream, struct proxy_request *request);

/* Its two halves, for a caller that may leave the message to another thread. */
bool proxy_parse(const uint8_t *message, size_t len, const struct ip_addr *client, bool stream,
                 struct proxy_request *request);
void proxy_count(const struct proxy_context *context, bool is_query);

/* Whether the query is for an upstream resolver, and not for the answer function (RFC 5625). */
bool proxy_forwards(const struct proxy *proxy, const struct proxy_request *request);

/*
 * Writes the reply and returns its length; `cap` is what the path takes, at least DNS_UDP_MIN.
 * With PROXY_ASK it may instead return 0, with a question for pending_query_start() in `miss`.
 * Given a `miss` it also returns 0 if a signature is lacking, which the same call makes in a
 * context with a maker. Without PROXY_ASK, `miss` may be NULL: it then leaves out what it can, or
 * gives SERVFAIL.
 */
size_t proxy_answer(const struct proxy_context *context, const struct proxy_request *request,
                    enum proxy_if_unknown if_unknown, msec_t now, uint8_t *buffer, size_t cap,
                    struct proxy_miss *miss);

/*
 * Whether a request still leads to the question that it waited for. After a reload it may not, and
 * then starts again with PROXY_ASK.
 */
bool proxy_still_asks(const struct proxy *proxy, const struct proxy_request *request,
                      const struct proxy_question *question);

/* In a subscriber's answer, the class of a record that is shown only while its host is in doubt. */
#define PROXY_CLASS_IN_DOUBT 0

struct proxy_live_status {
    bool settled;  /* a query would not have to ask a link */
    bool in_doubt; /* a query would wait for a host that decides what is shown */
    bool cut;      /* not all of it fitted */
};

/*
 * The same answer for a subscriber: whatever is cached now, with the devices' own TTLs. It has no
 * other sections, and does not follow an alias. `cap` may be more than a message could have.
 */
size_t proxy_answer_live(const struct proxy_context *context, const struct dns_question *question,
                         const struct ip_addr *client, msec_t now, uint8_t *buffer, size_t cap,
                         struct proxy_live_status *live_status);
