#include "proxy/multi_type.h"

#include "dns/merge.h"
#include "proxy/cache_status.h"
#include "proxy/reply.h"
#include "proxy/work.h"

/* The reply for one of the query's types. */
struct single {
    enum {
        SINGLE_UNUSABLE, /* an error, not whole, or of a type that is never merged */
        SINGLE_UNKNOWN,  /* a link must be asked first */
        SINGLE_WRITTEN,
    } state;
    uint16_t type;
    uint16_t flags;
    bool is_denial;
    bool is_alias;         /* the answer starts with a CNAME */
    bool lacks_signature;  /* as in `struct reply` */
    bool lacks_additional; /* likewise */
    size_t suppressed;
    const uint8_t *bytes;
    size_t len;
    struct locate_result located;
};

struct multi {
    const struct proxy_context *context;
    const struct proxy_request *request;
    enum proxy_if_unknown if_unknown;
    msec_t now;
    size_t cap;
    size_t count;
    struct single singles[1 + DNS_EXTRA_TYPES_MAX]; /* the primary type's comes first */
    struct denied_types denied;
    size_t used;
    uint8_t space[2 * DNS_MESSAGE_MAX]; /* for the singles' bytes */
};

/*
 * The replies for these types are about the other types of the name, and could contradict the
 * signatures and the NSEC record that those bring.
 */
static bool can_merge(uint16_t type)
{
    return !asks_for_types(type) && type != DNS_RRSIG;
}

/* Sets `is_alias`. Returns false if the answer is a CNAME chain that ends without the type. */
static bool reaches_type(struct single *single, unsigned answers)
{
    struct reader in = reader_of(single->bytes, single->len);
    struct dns_record record;
    read_bytes(&in, DNS_HEADER_LEN);
    dns_skip_questions(&in, 1);
    for (unsigned i = 0; i < answers && dns_read_record(&in, &record); i++) {
        single->is_alias |= record.type == DNS_CNAME;
        if (record.type == single->type)
            return true;
    }
    return answers == 0;
}

/* Takes what the merge needs from a reply that has been written, if the reply can be merged. */
static void keep_single(struct multi *multi, struct single *single, struct reply *reply)
{
    const struct single *primary = multi->singles;
    const uint16_t *counts = reply->builder.header.counts;
    struct dependencies *dependencies = multi->context->dependencies;
    if (dependencies && reply->partial.incomplete_until > 0)
        dependencies->until = MIN(dependencies->until, reply->partial.incomplete_until);
    if (reply->overflowed || reply->partial.left_out > 0 || reply->partial.incomplete_until > 0)
        return;
    single->bytes = reply->builder.out.base;
    single->len = dns_builder_finish(&reply->builder);
    single->flags = reply->builder.header.flags;
    bool is_whole = reaches_type(single, counts[DNS_ANSWER]);
    /* Beside a CNAME, a client would take a denial to be about the CNAME's target. */
    if (single != primary &&
        (!is_whole || single->flags != primary->flags || single->is_alias != primary->is_alias))
        return;
    single->state = SINGLE_WRITTEN;
    single->is_denial = counts[DNS_ANSWER] == 0 && single->flags & DNS_AA;
    single->lacks_signature = reply->lacks_signature;
    single->lacks_additional = reply->lacks_additional;
    single->suppressed = reply->suppressed;
    multi->used += single->len;
    work_spend(multi->context,
               (size_t)counts[DNS_ANSWER] + counts[DNS_AUTHORITY] + counts[DNS_ADDITIONAL]);
}

/*
 * `if_unknown` tells how the wait for the primary type ended, and so applies only to that type. An
 * extra type is denied only if the cache knows that the name lacks it.
 */
static void write_single(struct multi *multi, const struct proxy_context *context,
                         struct single *single)
{
    struct proxy_request request = *multi->request;
    struct locate_result *located = &single->located;
    enum proxy_if_unknown how = single == multi->singles ? multi->if_unknown : PROXY_ASK;
    size_t cap = MIN(multi->cap, sizeof(multi->space) - multi->used);
    *single = (struct single){.type = single->type, .located.source = SOURCE_NONE};
    if (!can_merge(single->type) || cap < DNS_UDP_MIN)
        return;
    request.query.question.type = single->type;
    cache_status_locate(context, &request.query.question.name, single->type, &request.client,
                        multi->now, located);
    if (located->source == SOURCE_FOREIGN || located->source == SOURCE_PROHIBITED)
        return;

    struct cache_status status = {.settled = true};
    if (located->source == SOURCE_LINKS && how != PROXY_NODATA)
        status = cache_status_of(context, &located->question, &request.client, multi->now);
    if (!status.settled) {
        single->state = SINGLE_UNKNOWN;
        return;
    }
    if (single != multi->singles && multi->singles[0].state != SINGLE_WRITTEN)
        return;
    struct reply reply;
    reply_start(&reply, context, &request, multi->now, multi->space + multi->used, cap);
    reply.also_denied = &multi->denied;
    reply_put_sections(&reply, located);
    if (located->source == SOURCE_LINKS && how == PROXY_ASK &&
        reply_must_ask(&reply, located, &status))
        single->state = SINGLE_UNKNOWN;
    else
        keep_single(multi, single, &reply);
}

/* Writes each type's reply, and returns the types that were denied. */
static struct denied_types write_singles(struct multi *multi, const struct proxy_context *context)
{
    struct denied_types denied = {0};
    multi->used = 0;
    for (struct single *single = multi->singles; single < multi->singles + multi->count; single++) {
        write_single(multi, context, single);
        if (multi->singles[0].state == SINGLE_UNUSABLE)
            multi->count = 1;
        if (single->is_denial)
            denied.types[denied.count++] = single->type;
    }
    return denied;
}

/*
 * A name has one NSEC record, so signed denials of several types must share one that lists none of
 * them. A first pass, which makes no signatures, finds those types. Returns false if the second
 * pass denies other types, as it may if the cache has changed meanwhile.
 */
static bool write_consistent_singles(struct multi *multi)
{
    const struct proxy_context *context = multi->context;
    multi->denied = (struct denied_types){0};
    if (!multi->request->query.dnssec_ok || !proxy_is_signed(context->proxy)) {
        write_singles(multi, context);
        return true;
    }
    struct proxy_context unsigning = *context;
    msec_t until = context->dependencies ? context->dependencies->until : 0;
    unsigning.maker = NULL;
    struct denied_types denied = write_singles(multi, &unsigning);
    if (denied.count < 2 && !context->maker)
        return true;
    if (context->dependencies)
        context->dependencies->until = until;
    multi->denied = denied;
    denied = write_singles(multi, context);
    return memcmp(&denied, &multi->denied, sizeof(denied)) == 0;
}

/* Keeps the reply cache from a reply that could change with no change to a link's records. */
static void check_cacheable(const struct multi *multi)
{
    struct dependencies *dependencies = multi->context->dependencies;
    for (size_t i = 0; dependencies && i < multi->count; i++) {
        enum answer_source source = multi->singles[i].located.source;
        if (multi->singles[i].state == SINGLE_UNKNOWN ||
            (source != SOURCE_LINKS && (i == 0 || source != SOURCE_NONE)))
            dependencies->until = 0;
    }
}

/* Fills in `miss` and returns true if links should be asked. They are asked once for a query. */
static bool lacks_records(const struct multi *multi, struct proxy_miss *miss)
{
    const struct single *first = NULL;
    if (multi->if_unknown != PROXY_ASK || multi->request->has_waited)
        return false;
    for (size_t i = 0; i < multi->count; i++) {
        if (multi->singles[i].state != SINGLE_UNKNOWN)
            continue;
        miss->types |= (uint16_t)(1U << i);
        first = first ? first : &multi->singles[i];
    }
    if (first)
        reply_report_miss(multi->context, &first->located, &multi->request->client, miss);
    return first != NULL;
}

/* Fills in `miss` and returns true if the signer is needed. */
static bool lacks_signatures(const struct multi *multi, struct proxy_miss *miss)
{
    bool lacks_any = false;
    bool lacks_denial = false;
    for (const struct single *single = multi->singles; single < multi->singles + multi->count;
         single++) {
        lacks_any |= single->lacks_signature || single->lacks_additional;
        lacks_denial |= single->lacks_signature && single->is_denial;
    }
    if (lacks_any)
        miss->lack = lacks_denial ? PROXY_LACKS_DENIAL : PROXY_LACKS_SIGNATURES;
    return lacks_any;
}

/* Claims each prefetch that is due. The reply cache keeps the reply only until the next is. */
static void claim_prefetches(const struct multi *multi, struct proxy_miss *miss)
{
    const struct proxy_context *context = multi->context;
    const struct ip_addr *client = &multi->request->client;
    for (size_t i = 0; i < multi->count; i++) {
        const struct proxy_question *question = &multi->singles[i].located.question;
        if (multi->singles[i].state != SINGLE_WRITTEN ||
            multi->singles[i].located.source != SOURCE_LINKS)
            continue;
        if (cache_status_claim_prefetch(context, question, client, multi->now))
            miss->types |= (uint16_t)(1U << i);
        if (context->dependencies)
            context->dependencies->until =
                MIN(context->dependencies->until,
                    cache_status_prefetch_due(context, question, client, multi->now));
    }
    miss->prefetch = miss->types != 0;
    miss->question = multi->singles[0].located.question;
}

static void count_reply(const struct multi *multi, const struct dns_header *header, size_t listed)
{
    struct proxy_counters *counters = multi->context->counters;
    for (size_t i = 0; i < multi->count; i++)
        counter_add(&counters->suppressed, multi->singles[i].suppressed);
    counter_add(&counters->forbidden, multi->singles[0].located.source == SOURCE_HIDDEN);
    counter_inc(!(header->flags & DNS_AA)        ? &counters->replies.referral
                : header->counts[DNS_ANSWER] > 0 ? &counters->replies.answer
                                                 : &counters->replies.nodata);
    multi_type_count(multi->context, &multi->request->query, listed);
}

/* Writes the merged reply, and returns its length. Returns 0 if no extra type could be added. */
static size_t merge_singles(const struct multi *multi, uint8_t *buffer)
{
    const struct dns_query *query = &multi->request->query;
    const struct single *primary = multi->singles;
    struct dns_type_list listed = {0};
    struct dns_builder builder;
    struct dns_merge merge;
    dns_reply_start(&builder, query, buffer, multi->cap);
    builder.header.flags = primary->flags;
    if (primary->located.source == SOURCE_LINKS)
        dns_builder_isolate_question(&builder, &query->question.name);
    dns_merge_start(&merge, &builder);
    if (primary->lacks_signature || !dns_merge_add(&merge, primary->bytes, primary->len))
        return 0;
    for (const struct single *extra = primary + 1; extra < primary + multi->count; extra++) {
        if (extra->state != SINGLE_WRITTEN || extra->lacks_signature ||
            builder.out.cap - builder.out.pos < sizeof(extra->type))
            continue;
        builder.out.cap -= sizeof(extra->type); /* for its place in the option */
        if (dns_merge_add(&merge, extra->bytes, extra->len))
            listed.types[listed.count++] = extra->type;
        else
            builder.out.cap += sizeof(extra->type);
    }
    if (listed.count == 0)
        return 0;
    dns_merge_finish(&merge);
    if (multi->context->dependencies)
        multi->context->dependencies->listed_types = listed;
    count_reply(multi, &builder.header, listed.count);
    return dns_reply_finish_listing(&builder, query, &listed, multi->context->proxy->udp_size);
}

bool multi_type_answer(const struct proxy_context *context, const struct proxy_request *request,
                       enum proxy_if_unknown if_unknown, msec_t now, struct writer buffer,
                       struct proxy_miss *miss, size_t *len)
{
    struct dns_type_list extra = multi_type_allowed(context->proxy, &request->query);
    /* With no `miss` the work limit is not enforced, so a thread that has one does the least. */
    if (extra.count == 0 || if_unknown == PROXY_USE_TCP || (!miss && context->work_limit > 0))
        return false;
    struct multi multi;
    const struct single *primary = multi.singles;
    multi.context = context;
    multi.request = request;
    multi.if_unknown = if_unknown;
    multi.now = now;
    multi.cap = MIN(buffer.cap, reply_size_limit(context->proxy, request));
    multi.count = 1U + extra.count;
    for (size_t i = 0; i < multi.count; i++)
        multi.singles[i].type = i == 0 ? request->query.question.type : extra.types[i - 1];
    bool is_consistent = write_consistent_singles(&multi);
    check_cacheable(&multi);

    *len = 0;
    if (miss && work_is_exceeded(context)) {
        miss->lack = PROXY_LACKS_TIME;
        return true;
    }
    if (miss && lacks_records(&multi, miss))
        return true;
    if (!is_consistent || primary->state != SINGLE_WRITTEN)
        return false;
    if (miss && lacks_signatures(&multi, miss))
        return true;
    *len = merge_singles(&multi, buffer.base);
    if (*len > 0 && miss && if_unknown == PROXY_ASK) {
        if (primary->located.source == SOURCE_LINKS && !request->has_waited)
            reply_count_for_links(context, &primary->located, &request->client, true);
        claim_prefetches(&multi, miss);
    }
    return *len > 0;
}
