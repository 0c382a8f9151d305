#include "proxy/answer.h"

#include "mdns/names.h"
#include "proxy/cache_status.h"
#include "proxy/metadata.h"
#include "proxy/multi_type.h"
#include "proxy/reply.h"
#include "proxy/work.h"

static const struct dns_ede prohibited = {DNS_EDE_PROHIBITED, ""};
static const struct dns_ede link_unreachable = {DNS_EDE_UNREACHABLE, "the link could not be asked"};
static const struct dns_ede busy = {DNS_EDE_OTHER, "too many queries are waiting for the link"};
static const struct dns_ede no_signature = {DNS_EDE_OTHER,
                                            "too many queries are waiting for signatures"};

/* The RCODE for a query that is rejected whatever its name, or DNS_NOERROR. */
static enum dns_rcode check_query(const struct proxy *proxy, const struct proxy_request *request)
{
    const struct dns_query *query = &request->query;
    if (query->error != DNS_NOERROR)
        return query->error;
    uint16_t type = query->question.type;
    if (!prefix_set_contains(&proxy->allow, &request->client) ||
        (query->question.class != DNS_IN && query->question.class != DNS_CLASS_ANY) ||
        type == DNS_AXFR || type == DNS_IXFR)
        return DNS_REFUSED;
    if (type == DNS_OPT || (type == DNS_NXNAME && proxy_is_signed(proxy))) /* RFC 9824 3.5 */
        return DNS_FORMERR;
    return dns_type_is_data(type) || type == DNS_ANY ? DNS_NOERROR : DNS_NOTIMP;
}

static void put_apex(struct reply *reply, const struct locate_result *located)
{
    const struct proxy *proxy = reply->context->proxy;
    const struct dns_question *question = &reply->request->query.question;
    if (question->type == DNS_SOA || question->type == DNS_ANY)
        reply->overflowed |= !metadata_put_soa(proxy, &reply->builder, DNS_ANSWER, &question->name);
    bool wants_servers = question->type == DNS_NS || question->type == DNS_ANY;
    if (wants_servers && located->directory)
        reply_put_servers(reply, located);
    else if (wants_servers)
        reply->overflowed |= !metadata_put_ns(proxy, &reply->builder, &question->name);
    reply_put_node(reply, located);
    reply_put_keys(reply, located);
}

/* Writes the answer section, and any additional records, from the source that locate() found. */
static void put_answer(struct reply *reply, const struct locate_result *located)
{
    const struct dns_question *question = &reply->request->query.question;
    size_t start = reply->builder.out.pos;
    if (located->source == SOURCE_LINKS && !asks_for_types(question->type)) {
        reply_put_records(reply, located);
        return;
    }
    if (question->type == DNS_NSEC)
        reply_put_types(reply, located, DNS_ANSWER);
    else if (located->source == SOURCE_APEX || located->source == SOURCE_CUT)
        put_apex(reply, located);
    else if (located->source == SOURCE_NODE)
        reply_put_node(reply, located);
    else if (located->source == SOURCE_SERVICE && mdns_type_answers(DNS_SRV, question->type))
        reply->overflowed |= !metadata_put_service(reply->context->proxy, &reply->builder,
                                                   &question->name, located->service);
    else if (located->source == SOURCE_BROWSE_LIST && mdns_type_answers(DNS_PTR, question->type))
        reply->overflowed |=
            !metadata_put_browse(reply->context->proxy, &reply->builder, &question->name,
                                 &located->match, located->browse, &reply->request->client);
    reply_sign(reply, DNS_ANSWER, start, &question->name, located->match.zone);
}

/*
 * Writes the authority section of a negative answer. The answer is NODATA and never NXDOMAIN, since
 * any name may have children that nobody has asked for yet (RFC 8766 5.6).
 *
 * The reply to an NSEC3 query is written here too. The record's owner is the hash of the name, so
 * the record does not answer the question, and belongs in the authority section.
 */
static void put_denial(struct reply *reply, const struct locate_result *located)
{
    const struct dns_question *question = &reply->request->query.question;
    size_t apex_at = located->match.apex_at;
    size_t start = reply->builder.out.pos;
    struct dns_name apex;
    dns_name_set(&apex, question->name.wire + apex_at, question->name.len - apex_at);
    /* As in reply_put_records(), so that the reply cache can serve the question in any case. */
    if (located->source == SOURCE_LINKS && !asks_for_types(question->type)) {
        dns_builder_isolate_question(&reply->builder, &question->name);
        reply->builder.question_suffix = &apex;
    }
    reply->overflowed |=
        !metadata_put_soa(reply->context->proxy, &reply->builder, DNS_AUTHORITY, &apex);
    reply_sign(reply, DNS_AUTHORITY, start, &apex, located->match.zone);
    if (reply->signs)
        reply_put_denial_nsec(reply, located);
    else if (question->type == DNS_NSEC3)
        reply_put_types(reply, located, DNS_AUTHORITY);
    dns_builder_isolate_question(&reply->builder, NULL);
}

counter_t *reply_put_sections(struct reply *reply, const struct locate_result *located)
{
    struct proxy_counters *counters = reply->context->counters;
    struct dns_builder *builder = &reply->builder;
    bool refers = located->source == SOURCE_REFERRAL;
    builder->header.flags |= refers ? 0 : DNS_AA;
    struct dns_mark empty = dns_builder_mark(builder);

    if (!reply->overflowed)
        (refers ? reply_put_referral : put_answer)(reply, located);
    bool positive = builder->header.counts[DNS_ANSWER] > 0;
    if (!positive && !refers && !reply->overflowed)
        put_denial(reply, located);
    if (!reply->overflowed)
        return refers     ? &counters->replies.referral
               : positive ? &counters->replies.answer
                          : &counters->replies.nodata;

    /*
     * Over UDP a truncated reply has no records, since a client could take part of an RRset for all
     * of it. Over TCP, partial.h has already cut any RRset from the cache to fit.
     */
    if (!reply->request->stream)
        dns_builder_rewind(builder, &empty);
    builder->header.flags |= DNS_TC;
    reply_mark_out_of_room(reply);
    return &counters->replies.truncated;
}

static counter_t *error_counter(struct proxy_counters *counters, enum dns_rcode rcode)
{
    switch (rcode) {
    case DNS_REFUSED:
        return &counters->replies.refused;
    case DNS_FORMERR:
        return &counters->replies.formerr;
    case DNS_NOTIMP:
        return &counters->replies.notimp;
    case DNS_BADVERS:
        return &counters->replies.badvers;
    case DNS_BADCOOKIE:
        return &counters->replies.badcookie;
    case DNS_NOERROR:
        return &counters->replies.nodata;
    default:
        return &counters->replies.servfail;
    }
}

bool proxy_parse(const uint8_t *message, size_t len, const struct ip_addr *client, bool stream,
                 struct proxy_request *request)
{
    request->client = *client;
    request->stream = stream;
    request->has_waited = false;
    request->reply_form = PROXY_IN_FULL;
    return dns_query_parse(message, len, &request->query);
}

void proxy_count(const struct proxy_context *context, bool is_query)
{
    counter_inc(is_query ? &context->counters->queries : &context->counters->dropped);
}

bool proxy_accept(const struct proxy_context *context, const uint8_t *message, size_t len,
                  const struct ip_addr *client, bool stream, struct proxy_request *request)
{
    bool is_query = proxy_parse(message, len, client, stream, request);
    proxy_count(context, is_query);
    return is_query;
}

bool proxy_forwards(const struct proxy *proxy, const struct proxy_request *request)
{
    const struct dns_query *query = &request->query;
    struct locate_result located;
    if (proxy->forwards_for.count == 0 || request->reply_form || query->flags & DNS_OPCODE_MASK ||
        !query->has_question || !(query->flags & DNS_RD) ||
        !prefix_set_contains(&proxy->forwards_for, &request->client) ||
        !prefix_set_contains(&proxy->allow, &request->client))
        return false;
    locate_within(proxy, &query->question.name, query->question.type, &request->client, 0,
                  &located);
    return query->question.type != DNS_AXFR && query->question.type != DNS_IXFR &&
           dns_name_find_suffix(&query->question.name, &mdns_local) < 0 &&
           locate_is_elsewhere(&located);
}

void reply_count_for_links(const struct proxy_context *context, const struct locate_result *located,
                           const struct ip_addr *client, bool hit)
{
    uint32_t link = 0;
    for (size_t i = 0;
         context->link_hits &&
         (link = locate_next_link(context->proxy, &located->question, client, &i)) != LINK_NONE;)
        counter_inc(hit ? &link_hits_of(context->link_hits, link)->hits
                        : &link_hits_of(context->link_hits, link)->misses);
}

/* Fills in `miss` for a query that has exceeded its work limit, and returns 0. */
static size_t report_costly(struct proxy_miss *miss)
{
    miss->lack = PROXY_LACKS_TIME;
    return 0;
}

size_t reply_report_miss(const struct proxy_context *context, const struct locate_result *located,
                         const struct ip_addr *client, struct proxy_miss *miss)
{
    miss->question = located->question;
    miss->lack = PROXY_LACKS_RECORDS;
    counter_inc(&context->counters->misses);
    reply_count_for_links(context, located, client, false);
    return 0;
}

/*
 * Whether the control thread removed records or ncache entries after `status` was taken, while the
 * reply was being written. The reply could then be wrongly empty or incomplete.
 */
static bool cache_changed_meanwhile(const struct reply *reply, const struct locate_result *located,
                                    const struct cache_status *status)
{
    if (!reply->found_records && !asks_for_types(reply->request->query.question.type))
        return status->has_records || status->has_alias;
    return located->question.gathered &&
           !cache_status_of(reply->context, &located->question, &reply->request->client, reply->now)
                .settled;
}

bool reply_must_ask(const struct reply *reply, const struct locate_result *located,
                    const struct cache_status *status)
{
    return reply->in_doubt || cache_changed_meanwhile(reply, located, status);
}

void reply_start(struct reply *reply, const struct proxy_context *context,
                 const struct proxy_request *request, msec_t now, uint8_t *buffer, size_t cap)
{
    const struct dns_query *query = &request->query;
    reply->context = context;
    reply->request = request;
    reply->now = now;
    reply->suppressed = 0;
    reply->also_denied = NULL;
    reply->signs = query->dnssec_ok && proxy_is_signed(context->proxy);
    reply->overflowed = reply->in_doubt = reply->live = reply->found_records = false;
    reply->lacks_signature = reply->lacks_additional = reply->name_exists = false;
    reply->partial.reserved = 0;
    partial_clear(&reply->partial);
    dns_reply_start(&reply->builder, query, buffer,
                    MIN(cap, reply_size_limit(context->proxy, request)));
}

/* Finishes and counts a reply that has only an RCODE and, unless `ede` is NULL, an EDE. */
static size_t fail(struct reply *reply, enum dns_rcode rcode, const struct dns_ede *ede)
{
    counter_inc(error_counter(reply->context->counters, rcode));
    return dns_reply_finish(&reply->builder, &reply->request->query, rcode, ede,
                            reply->context->proxy->udp_size);
}

/* The reply to a request whose `reply_form` was set by antispoof_admits(). */
static size_t reply_without_records(struct reply *reply)
{
    const struct dns_query *query = &reply->request->query;
    if (!prefix_set_contains(&reply->context->proxy->allow, &reply->request->client))
        return fail(reply, DNS_REFUSED, NULL);
    if (reply->request->reply_form == PROXY_ONLY_RCODE)
        return fail(reply, query->error, NULL);
    reply->builder.header.flags |= DNS_TC;
    counter_inc(&reply->context->counters->replies.truncated);
    return dns_reply_finish(&reply->builder, query, DNS_NOERROR, NULL,
                            reply->context->proxy->udp_size);
}

/* The rest of proxy_answer(), for a query that has passed all checks and has been located. */
static size_t answer_located(struct reply *reply, const struct locate_result *located,
                             enum proxy_if_unknown if_unknown, struct proxy_miss *miss)
{
    const struct proxy_context *context = reply->context;
    const struct ip_addr *client = &reply->request->client;
    bool may_ask = miss && located->source == SOURCE_LINKS && if_unknown == PROXY_ASK;
    struct cache_status status = {.settled = true};
    if (located->source == SOURCE_LINKS && if_unknown != PROXY_NODATA &&
        if_unknown != PROXY_USE_TCP)
        status = cache_status_of(context, &located->question, client, reply->now);
    if (miss && work_is_exceeded(context))
        return report_costly(miss);
    if (!status.settled)
        return may_ask ? reply_report_miss(context, located, client, miss)
                       : fail(reply, DNS_SERVFAIL,
                              if_unknown == PROXY_BUSY ? &busy : &link_unreachable);

    struct dns_mark empty = dns_builder_mark(&reply->builder);
    reply->overflowed = if_unknown == PROXY_USE_TCP;
    counter_t *kind = reply_put_sections(reply, located);
    bool must_ask = may_ask && reply_must_ask(reply, located, &status);
    if (miss && work_is_exceeded(context))
        return report_costly(miss);
    counter_add(&context->counters->suppressed, reply->suppressed);
    if (must_ask)
        return reply_report_miss(context, located, client, miss);
    bool is_empty = reply->overflowed && !reply->request->stream;
    if (miss && !is_empty && (reply->lacks_signature || reply->lacks_additional)) {
        bool is_denial = kind == &context->counters->replies.nodata ||
                         reply->request->query.question.type == DNS_NSEC;
        miss->lack = is_denial ? PROXY_LACKS_DENIAL : PROXY_LACKS_SIGNATURES;
        return 0;
    }
    if (reply->lacks_signature && !is_empty) {
        reply->builder.header.flags &= (uint16_t)~DNS_TC;
        dns_builder_rewind(&reply->builder, &empty);
        return fail(reply, DNS_SERVFAIL, &no_signature);
    }
    if (may_ask) {
        reply_count_for_links(context, located, client, true);
        miss->prefetch =
            cache_status_claim_prefetch(context, &located->question, client, reply->now);
        if (miss->prefetch || context->dependencies)
            miss->question = located->question;
    }
    counter_inc(kind);
    return dns_reply_finish(&reply->builder, &reply->request->query, DNS_NOERROR,
                            partial_finish(reply), context->proxy->udp_size);
}

/* Answers the query's primary type alone. */
static size_t answer_question(const struct proxy_context *context,
                              const struct proxy_request *request, enum proxy_if_unknown if_unknown,
                              msec_t now, uint8_t *buffer, size_t cap, struct proxy_miss *miss)
{
    const struct dns_question *question = &request->query.question;
    struct reply reply;
    struct locate_result located;
    reply_start(&reply, context, request, now, buffer, cap);
    if (request->reply_form)
        return reply_without_records(&reply);
    enum dns_rcode rcode = check_query(context->proxy, request);
    if (rcode != DNS_NOERROR)
        return fail(&reply, rcode, NULL);
    cache_status_locate(context, &question->name, question->type, &request->client, now, &located);
    if (located.source == SOURCE_PROHIBITED || located.source == SOURCE_HIDDEN)
        counter_inc(&context->counters->forbidden);
    if (located.source == SOURCE_FOREIGN || located.source == SOURCE_PROHIBITED)
        return fail(&reply, DNS_REFUSED, located.source == SOURCE_PROHIBITED ? &prohibited : NULL);
    return answer_located(&reply, &located, if_unknown, miss);
}

size_t proxy_answer(const struct proxy_context *context, const struct proxy_request *request,
                    enum proxy_if_unknown if_unknown, msec_t now, uint8_t *buffer, size_t cap,
                    struct proxy_miss *miss)
{
    struct proxy_context limited;
    int64_t work_left = context->work_limit;
    if (miss) {
        miss->prefetch = false;
        miss->types = 0;
    }
    if (miss && context->work_limit > 0) {
        limited = *context;
        limited.work_left = &work_left;
        context = &limited;
    }
    bool has_extra_types = request->query.extra_type_count > 0;
    size_t len = 0;
    if (has_extra_types && !request->reply_form &&
        check_query(context->proxy, request) == DNS_NOERROR &&
        multi_type_answer(context, request, if_unknown, now, writer_of(buffer, cap), miss, &len))
        return len;
    len = answer_question(context, request, if_unknown, now, buffer, cap, miss);
    if (has_extra_types && len > 0)
        multi_type_count(context, &request->query, 0);
    return len;
}

bool proxy_still_asks(const struct proxy *proxy, const struct proxy_request *request,
                      const struct proxy_question *question)
{
    struct locate_result located;
    locate(proxy, &request->query.question.name, request->query.question.type, &request->client,
           &located);
    return located.source == SOURCE_LINKS && locate_same_question(&located.question, question);
}

size_t proxy_answer_live(const struct proxy_context *context, const struct dns_question *question,
                         const struct ip_addr *client, msec_t now, uint8_t *buffer, size_t cap,
                         struct proxy_live_status *live_status)
{
    struct proxy_request request = {.client = *client,
                                    .query = {.has_question = true, .question = *question}};
    struct reply reply = {.context = context, .request = &request, .now = now, .live = true};
    struct locate_result located;
    cache_status_locate(context, &question->name, question->type, client, now, &located);
    dns_reply_start(&reply.builder, &request.query, buffer, cap);
    if (!locate_is_elsewhere(&located) && located.source != SOURCE_PROHIBITED)
        put_answer(&reply, &located);
    partial_finish(&reply);
    counter_add(&context->counters->suppressed, reply.suppressed);
    *live_status = (struct proxy_live_status){
        .settled = located.source != SOURCE_LINKS ||
                   cache_status_of(context, &located.question, client, now).settled,
        .in_doubt = reply.in_doubt,
        .truncated = reply.overflowed || reply.partial.left_out > 0,
    };
    return dns_builder_finish(&reply.builder);
}
