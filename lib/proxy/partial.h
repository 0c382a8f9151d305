/*
 * Partial answers: what a client gets when an RRset does not fit in the largest reply, and how a
 * reply says that it lacks records. Part of the answer function, so it runs on any online RCU
 * reader, and allocates nothing.
 *
 * A resolver cannot retry a TCP reply that has the TC bit, and gives its client SERVFAIL. So over
 * TCP and TLS such an RRset is cut: the reply has a part of it, no TC, and an Extended DNS Error.
 * A subscriber's answer is cut in the same way. Over UDP the reply has TC and no records.
 *
 * The part is chosen in rounds. In each round every link adds one member. A link first offers one
 * member from each of its senders, then up to 2 from each, then 4, and so on, always in the order
 * in which the cache first heard them. A refresh therefore never changes the part, and a sender
 * with thousands of records gets only the room that the other senders leave.
 */
#pragma once

#include "dns/query.h"
#include "proxy/locate.h"

/*
 * The most bytes that a cut reply has before its OPT record. The rest is left for EDNS options,
 * farlink's or a resolver's, so that the part does not depend on them.
 */
#define PARTIAL_REPLY_MAX (DNS_MESSAGE_MAX - 512)

/*
 * Tells a command whether an answer lacks records. Point `partial_report` of the context at one of
 * these, and call proxy_answer() with a request that has `stream` set. Each reply with the RCODE
 * NOERROR overwrites the report. Counting costs one look at every member, so only commands do this.
 */
struct partial_report {
    size_t left_out; /* members that the client may see, but for which the reply had no room */
    bool
        incomplete; /* the cache has lately lost or refused records of the name, for lack of room */
};

/*
 * Whether a query looks like a resolver's. Resolvers always set DO. One that iterates clears RD,
 * and BIND as a forwarder sends a cookie but, unlike dig, no AD bit.
 *
 * A resolver fails on an RRset that exceeds 65,535 bytes once the names in it are expanded: BIND
 * stores it so, Unbound compresses only the first names of its reply, and Unbound validates it with
 * the owners expanded too. A resolver's answer is therefore measured with its names expanded, and
 * may be cut although another client gets all of it.
 */
static inline bool partial_is_for_resolver(const struct dns_query *query)
{
    return query->dnssec_ok &&
           (!(query->flags & DNS_RD) ||
            (dns_query_has(query, DNS_OPTION_COOKIE) && !(query->flags & DNS_AD)));
}

/* The rest of this header is for the files that share reply.h. */

struct mdns_entry;
struct mdns_set;
struct reply;

/* What a reply lacks. */
struct partial {
    msec_t
        incomplete_until; /* 0 unless the cache knows that one of the answer's lists lacks some */
    size_t left_out;      /* exact only if the context has a `partial_report` */
    size_t reserved;      /* bytes kept free for the Extended DNS Error */
    size_t link_count;
    uint32_t links[PROXY_GROUP_LINKS_MAX]; /* those with members that were left out */
};

static inline void partial_clear(struct partial *partial)
{
    partial->incomplete_until = 0;
    partial->left_out = partial->link_count = 0;
}

enum member_outcome {
    MEMBER_WRITTEN,
    MEMBER_SKIPPED, /* hidden from the client, or a duplicate */
    MEMBER_NO_ROOM,
};

/* Appends the record of `entry`, which is in `link`'s `set`, to the answer section. */
typedef enum member_outcome partial_put_fn(void *context, uint32_t link, const struct mdns_set *set,
                                           const struct mdns_entry *entry);

/* Call this for each set that the answer is made from. `set` may be NULL. */
void partial_check_set(struct reply *reply, const struct mdns_set *set);

/* Whether the answer that was written from `start` on, and is not yet signed, must be cut. */
bool partial_is_needed(const struct reply *reply, const struct locate_result *located,
                       const struct dns_mark *start);

/* Writes a part of the records of `type` with `put`, and leaves room for the signatures. */
void partial_put(struct reply *reply, const struct locate_result *located, uint16_t type,
                 partial_put_fn *put, void *context);

/* Keeps additional records from taking the room of the Extended DNS Error, if there will be one. */
void partial_reserve_ede(struct reply *reply);

/*
 * Call this once for a reply that will be sent. It counts `partial_answers`, fills in the context's
 * report and dependencies, and returns the reply's Extended DNS Error, or NULL.
 */
const struct dns_ede *partial_finish(struct reply *reply);
