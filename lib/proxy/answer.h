/*
 * The answer function: given a DNS query and its client, proxy_answer() writes the reply, or
 * reports that a link must be asked first. Every transport uses this one function, so UDP, TCP,
 * TLS, DNS Push and LLQ all show a client the same records.
 *
 * A query goes through these steps:
 *
 * 1. locate.h finds the name's zone, and whether the answer comes from the configuration
 *    (such as an SOA) or from the mDNS cache of one or more links.
 * 2. cache_status.h decides whether the cache knows enough. If not, the result is a miss: the
 *    control thread asks the link (resolve/pending.h), and the query is then answered again.
 * 3. view.h applies the link's policy to each record, and translates ".local" names.
 * 4. The files that share reply.h write the sections of the reply, and add DNSSEC records.
 *
 * For a query with extra types, multi_type.h takes these steps for each type.
 *
 * reply_cache.h keeps finished replies, so that a repeated query skips these steps.
 *
 * Any thread that is an online RCU reader may call these functions. They take no lock and allocate
 * nothing, unless the context has a `maker` and so makes signatures. They write only to the
 * caller's buffer and counters, apart from the rare store of mdns_record_claim_prefetch().
 */
#pragma once

#include "dns/query.h"
#include "proxy/context.h"
#include "proxy/locate.h"

/* What proxy_answer() does when the cache alone cannot answer the question. */
enum proxy_if_unknown {
    PROXY_ASK,     /* report a miss, so that the caller has the links asked */
    PROXY_NODATA,  /* the links have been asked: treat what is not cached as absent */
    PROXY_FAIL,    /* SERVFAIL, because a link could not be asked */
    PROXY_BUSY,    /* SERVFAIL, because too many queries are pending */
    PROXY_USE_TCP, /* always set TC, because a UDP client would time out before the link answers */
};

/* A parsed query and its client. A request holds no pointers, so it may be copied and kept. */
struct proxy_request {
    struct ip_addr client;
    bool stream;     /* the query came over TCP or TLS, so the EDNS size limit does not apply */
    bool has_waited; /* links have been asked for the extra types; see resolve/multi_wait.h */
    /*
     * Set by antispoof_admits(). PROXY_ONLY_RCODE gives a reply with no records and `query.error`
     * as its RCODE. PROXY_ONLY_TC gives a reply with no records and the TC bit.
     */
    enum __attribute__((packed)) { PROXY_IN_FULL, PROXY_ONLY_RCODE, PROXY_ONLY_TC } reply_form;
    struct dns_query query;
};

/* The work that proxy_answer() leaves for another thread. */
struct proxy_miss {
    bool prefetch; /* the query was answered, and `question` should go to prefetch_question() */
    enum {
        PROXY_LACKS_RECORDS,    /* `question` must go to pending_query_start() */
        PROXY_LACKS_SIGNATURES, /* the signer must sign some records */
        PROXY_LACKS_DENIAL,     /* the signer must sign a negative answer or an NSEC record */
        PROXY_LACKS_TIME        /* the reply needs a thread with no work limit (proxy/work.h) */
    } lack;                     /* why the query got no reply */
    /*
     * For a query with extra types: those types that lack records or are due for a prefetch. Bit 0
     * is the primary type, and bit N the Nth extra type. If this is 0, only `question` is meant.
     */
    uint16_t types;
    struct proxy_question question;
};

/*
 * Parses a message from `client` into `request`, and counts the message. Returns false if the
 * message gets no reply, because it is a response or is shorter than a header.
 */
bool proxy_accept(const struct proxy_context *context, const uint8_t *message, size_t len,
                  const struct ip_addr *client, bool stream, struct proxy_request *request);

/*
 * The two halves of proxy_accept(), for a caller that may pass the message to another thread and
 * must not count it twice. `is_query` is the result of proxy_parse().
 */
bool proxy_parse(const uint8_t *message, size_t len, const struct ip_addr *client, bool stream,
                 struct proxy_request *request);
void proxy_count(const struct proxy_context *context, bool is_query);

/*
 * Whether the query should be forwarded to an upstream resolver (RFC 5625) and not answered here:
 * the query has RD set, its client may use forwarding, and its name is not served here.
 */
bool proxy_forwards(const struct proxy *proxy, const struct proxy_request *request);

/*
 * Writes the reply to `buffer` and returns its length. `cap` is the longest message that the
 * transport can carry, and is at least DNS_UDP_MIN.
 *
 * Returns 0, with the reason in `miss->lack`, in three cases. With PROXY_ASK, a link may have to be
 * asked first. With any `if_unknown`, a signature may be missing; repeating the call with a context
 * that has a `maker` makes the signature. And the reply may need more than the context's
 * `work_limit`.
 *
 * `miss` may be NULL unless `if_unknown` is PROXY_ASK. There is then always a reply: no work limit
 * applies, additional records that lack a signature are left out, and any other missing signature
 * gives SERVFAIL.
 */
size_t proxy_answer(const struct proxy_context *context, const struct proxy_request *request,
                    enum proxy_if_unknown if_unknown, msec_t now, uint8_t *buffer, size_t cap,
                    struct proxy_miss *miss);

/*
 * Whether a request still leads to the `question` that it waited for. A reload may have changed the
 * zones meanwhile; the caller then starts the request again with PROXY_ASK.
 */
bool proxy_still_asks(const struct proxy *proxy, const struct proxy_request *request,
                      const struct proxy_question *question);

/*
 * proxy_answer_live() gives this class, in place of IN, to a record whose host is in doubt: the
 * record may yet prove unusable (see VIEW_DOUBTFUL in view.h).
 */
#define PROXY_CLASS_IN_DOUBT 0

/* How complete the result of proxy_answer_live() is. */
struct proxy_live_status {
    bool settled;   /* the cache knows enough: no link needs to be asked */
    bool in_doubt;  /* a host is in doubt, so an ordinary query would wait for its addresses */
    bool truncated; /* some records did not fit in the buffer */
};

/*
 * The answer function for a DNS Push or LLQ subscriber. Writes a message with whatever is cached
 * now, and returns its length. Unlike proxy_answer(), it keeps the devices' own TTLs, writes only
 * the answer section, and does not follow a CNAME. `cap` may exceed DNS_MESSAGE_MAX.
 */
size_t proxy_answer_live(const struct proxy_context *context, const struct dns_question *question,
                         const struct ip_addr *client, msec_t now, uint8_t *buffer, size_t cap,
                         struct proxy_live_status *live_status);
