/*
 * The state of a reply while the answer function writes it, and the functions that write its parts.
 * This header is private to answer.c, domain.c, multi_type.c, partial.c, records.c, signed.c,
 * targets.c and types.c. A `struct reply` lives on the stack of the thread that answers.
 */
#pragma once

#include "dns/nsec.h"
#include "proxy/answer.h"
#include "proxy/partial.h"
#include "proxy/view.h"

struct cache_status;

/* The types that one reply denies, if its query has extra types. */
struct denied_types {
    uint16_t count;
    uint16_t types[1 + DNS_EXTRA_TYPES_MAX];
};

struct reply {
    const struct proxy_context *context;
    const struct proxy_request *request;
    msec_t now;
    bool live;             /* the reply is for proxy_answer_live() */
    bool overflowed;       /* the answer or authority section did not fit */
    bool in_doubt;         /* a record's host is in doubt, as in `struct view` */
    bool found_records;    /* the cache had records, whether or not they were shown */
    bool signs;            /* the query has the DO bit, and the zone is signed */
    bool name_exists;      /* chooses where the signature of a denial or referral is stored */
    bool lacks_signature;  /* a signature for the answer or authority section is missing */
    bool lacks_additional; /* an additional RRset was left out because its signature is missing */
    size_t suppressed;     /* how many records the answer and additional sections leave out */
    const struct denied_types *also_denied; /* by the NSEC record of a denial; may be NULL */
    struct dns_builder builder;
    struct partial partial;
};

/* The longest reply that the client accepts. */
static inline size_t reply_size_limit(const struct proxy *proxy,
                                      const struct proxy_request *request)
{
    return request->stream ? DNS_MESSAGE_MAX : MIN(request->query.udp_size, proxy->udp_size);
}

/* Writes the header and the question (answer.c). */
void reply_start(struct reply *reply, const struct proxy_context *context,
                 const struct proxy_request *request, msec_t now, uint8_t *buffer, size_t cap);

/* Writes an answer, a denial or a referral. Returns the counter for that kind (answer.c). */
counter_t *reply_put_sections(struct reply *reply, const struct locate_result *located);

/* Whether a reply from links that has been written must wait for them after all (answer.c). */
bool reply_must_ask(const struct reply *reply, const struct locate_result *located,
                    const struct cache_status *status);

/* Counts a hit or a miss for each of the question's links (answer.c). */
void reply_count_for_links(const struct proxy_context *context, const struct locate_result *located,
                           const struct ip_addr *client, bool hit);

/* Fills in `miss`, counts it, and returns 0 for proxy_answer() to return (answer.c). */
size_t reply_report_miss(const struct proxy_context *context, const struct locate_result *located,
                         const struct ip_addr *client, struct proxy_miss *miss);

/* A link's records as this reply's client may see them. */
static inline struct view reply_view(const struct reply *reply, uint32_t link)
{
    return view_of(reply->context, link, &reply->request->client, reply->now);
}

/* Tells the reply cache that a larger buffer might have given more records. */
static inline void reply_mark_out_of_room(const struct reply *reply)
{
    if (reply->context->dependencies)
        reply->context->dependencies->out_of_room = true;
}

/*
 * Adds RRSIGs for the records written from offset `start` on, if the reply is to be signed. Returns
 * false if an additional RRset could not be signed, and must be removed. A failure in another
 * section sets `lacks_signature` or `overflowed` instead (signed.c).
 */
bool reply_sign(struct reply *reply, enum dns_section section, size_t start,
                const struct dns_name *owner, const struct zone *zone);

/*
 * Call these two before and after writing the answer's records. Over TCP an RRset that does not fit
 * is sent in part, and that part must be signed. reply_begin_answers() therefore reserves room for
 * the RRSIGs and returns its size; reply_end_answers() releases the room and signs (signed.c).
 */
size_t reply_begin_answers(struct reply *reply, const struct zone *zone);
void reply_end_answers(struct reply *reply, const struct dns_mark *start, size_t reserved,
                       const struct dns_name *owner, const struct zone *zone);

/* Writes the DNSKEY, CDS, CDNSKEY or DS records, if the question is for that type (signed.c). */
void reply_put_keys(struct reply *reply, const struct locate_result *located);

/* Writes and signs the NSEC record of a signed negative answer (signed.c). */
void reply_put_denial_nsec(struct reply *reply, const struct locate_result *located);

/* Writes the answers from the mDNS cache, and then their additional records (targets.c). */
void reply_put_records(struct reply *reply, const struct locate_result *located);

/* Adds the types that a zone's apex has to `types` (signed.c). */
void reply_add_apex_types(const struct proxy *proxy, struct dns_type_set *types);

/*
 * Writes the NSEC or NSEC3 record that the query asked for. A name that does not exist gets no
 * record, except an NSEC in a signed zone (types.c).
 */
void reply_put_types(struct reply *reply, const struct locate_result *located,
                     enum dns_section section);

/* Writes the node's addresses, if the name is that of a node of the cluster (domain.c). */
void reply_put_node(struct reply *reply, const struct locate_result *located);

/* Adds NS at a delegation, or the address types at a node's name, to `types` (domain.c). */
void reply_add_node_types(const struct locate_result *located, struct dns_type_set *types);

/* Writes the NS set of the cluster's domain, or of this node's own zone (domain.c). */
void reply_put_servers(struct reply *reply, const struct locate_result *located);

/* Writes a referral: the NS record, its glue, and DS or NSEC if the reply is signed (domain.c). */
void reply_put_referral(struct reply *reply, const struct locate_result *located);
