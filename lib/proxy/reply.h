/* A reply being written. Only the parts of the answer function share this. */
#pragma once

#include "dns/nsec.h"
#include "proxy/answer.h"
#include "proxy/view.h"

struct reply {
    const struct proxy_context *context;
    const struct proxy_request *request;
    msec_t now;
    bool live;          /* for proxy_answer_live() */
    bool overflowed;    /* the answer or authority section did not fit */
    bool unsettled;     /* as in `struct view` */
    bool found_records; /* whether or not they were shown */
    bool signs;
    bool name_exists;      /* known only when a denial is written */
    bool lacks_signature;  /* of an answer or a denial */
    bool lacks_additional; /* a set was left out for want of its signature */
    struct dns_builder builder;
};

static inline struct view reply_view(const struct reply *reply, uint32_t link)
{
    return view_of(reply->context, link, &reply->request->client, reply->now);
}

/* Something was left out for want of room. */
static inline void reply_mark_out_of_room(const struct reply *reply)
{
    if (reply->context->dependencies)
        reply->context->dependencies->out_of_room = true;
}

/*
 * Signs what was written from `start` on, if the reply is to be signed (signed.c). False if an
 * additional set must be left out.
 */
bool reply_sign(struct reply *reply, enum dns_section section, size_t start,
                const struct dns_name *owner, const struct zone *zone);

/*
 * Around the writing of an answer's records. Over TCP a set that does not fit goes in part, and
 * that part is signed (signed.c).
 */
size_t reply_begin_answers(struct reply *reply, const struct zone *zone);
void reply_end_answers(struct reply *reply, const struct dns_mark *start, size_t reserved,
                       const struct dns_name *owner, const struct zone *zone);

/* Of DNSKEY, CDS, CDNSKEY and DS, those that answer the question (signed.c). */
void reply_put_keys(struct reply *reply, const struct locate_result *located);

/* The NSEC record of a signed denial (signed.c). */
void reply_put_denial_nsec(struct reply *reply, const struct locate_result *located);

/* The answers from the cache, and then their additional records (records.c). */
void reply_put_records(struct reply *reply, const struct locate_result *located);

/* Adds the types of a zone's apex (signed.c). */
void reply_add_apex_types(const struct proxy *proxy, struct dns_type_set *types);

/* The NSEC or NSEC3 record that was asked for (types.c). None if the name does not exist. */
void reply_put_types(struct reply *reply, const struct locate_result *located,
                     enum dns_section section);

/* In a network of proxies (domain.c). The first two do nothing unless the name is a node's. */
void reply_put_node(struct reply *reply, const struct locate_result *located);
void reply_add_node_types(const struct locate_result *located, struct dns_type_set *types);
void reply_put_servers(struct reply *reply, const struct locate_result *located); /* the NS set */
void reply_put_referral(struct reply *reply, const struct locate_result *located);
