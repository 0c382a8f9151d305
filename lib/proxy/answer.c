#include "proxy/answer.h"

#include "proxy/metadata.h"
#include "proxy/translate.h"

#define ALIASES_MAX 8

/* A name, looked up. */
struct lookup {
    struct zone_match match;
    const struct mdns_set *set;
    enum mdns_knowledge knowledge;
    struct dns_name local;
};

/* A reply being written. */
struct answer {
    const struct proxy_context *context;
    const struct dns_question *question;
    msec_t now;
    bool overflowed;
    struct dns_builder reply;
};

/* False if the name is in none of our zones. */
static bool look_up(const struct proxy_context *context, const struct dns_name *name, uint16_t type,
                    msec_t now, struct lookup *found)
{
    struct dns_name folded;
    dns_name_fold(&folded, name);
    if (!zones_find(&context->proxy->zones, &folded, &found->match))
        return false;
    found->set = NULL;
    found->knowledge = MDNS_DENIED;
    if (found->match.apex_at > 0 && found->match.link != ZONE_NO_LINK &&
        !metadata_is_reserved(&folded, &found->match, type) &&
        translate_question(&folded, &found->match, &found->local)) {
        found->set = mdns_cache_find(context->cache, found->match.link, &found->local);
        found->knowledge = mdns_set_knows(found->set, type, now);
    }
    return true;
}

static enum dns_rcode screen(const struct proxy *proxy, const struct proxy_request *request)
{
    const struct dns_query *query = &request->query;
    if (query->error != DNS_NOERROR)
        return query->error;
    uint16_t type = query->question.type;
    if (!prefix_set_contains(&proxy->allow, &request->client) ||
        (query->question.class != DNS_IN && query->question.class != DNS_CLASS_ANY) ||
        type == DNS_AXFR || type == DNS_IXFR)
        return DNS_REFUSED;
    if (type == DNS_OPT)
        return DNS_FORMERR;
    return dns_type_is_data(type) || type == DNS_ANY ? DNS_NOERROR : DNS_NOTIMP;
}

/* All members of a set get one TTL (RFC 2181 5.2). */
static uint32_t shared_ttl(const struct mdns_set *set, uint16_t type, msec_t now)
{
    uint32_t ttl = PROXY_TTL;
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, type, now, &i));) {
        uint32_t left = mdns_record_ttl(record, now);
        ttl = MIN(ttl, left);
    }
    return ttl;
}

static bool translate(struct answer *answer, const struct lookup *found,
                      const struct mdns_record *record, struct writer *out)
{
    if (translate_rdata(&answer->context->proxy->links[found->match.link], found->match.zone->kind,
                        record->type, reader_of(record->rdata, record->len), out))
        return true;
    counter_inc(&answer->context->counters->untranslatable);
    return false;
}

static void put_record(struct answer *answer, const struct dns_name *owner, uint16_t type,
                       uint32_t ttl, const struct writer *rdata)
{
    answer->overflowed |= !dns_put_record(&answer->reply, DNS_ANSWER, owner, type, DNS_IN, ttl,
                                          rdata->base, rdata->pos);
}

/* A name can have one CNAME (RFC 2181 10.1), but the cache may hold several. */
static const struct mdns_record *newest_alias(const struct mdns_set *set, msec_t now)
{
    const struct mdns_record *alias = NULL;
    const struct mdns_record *record = NULL;
    for (size_t i = 0; (record = mdns_set_next(set, DNS_CNAME, now, &i));)
        alias = record;
    return alias;
}

static void put_set(struct answer *answer, const struct dns_name *owner, const struct lookup *found)
{
    uint16_t type = answer->question->type;
    uint32_t ttl = shared_ttl(found->set, type, answer->now);
    const struct mdns_record *alias =
        mdns_type_answers(DNS_CNAME, type) ? newest_alias(found->set, answer->now) : NULL;
    const struct mdns_record *record = NULL;
    for (size_t i = 0;
         !answer->overflowed && (record = mdns_set_next(found->set, type, answer->now, &i));) {
        uint8_t buffer[MDNS_RDATA_MAX + DNS_RDATA_GROWTH];
        struct writer rdata = writer_of(buffer, sizeof(buffer));
        if (metadata_reserves_type(record->type) || (record->type == DNS_CNAME && record != alias))
            continue;
        if (translate(answer, found, record, &rdata))
            put_record(answer, owner, record->type, ttl, &rdata);
    }
}

/* Puts the CNAME of `name`, and makes `name` its target. */
static bool put_alias(struct answer *answer, struct dns_name *name, const struct lookup *found)
{
    const struct mdns_record *alias = newest_alias(found->set, answer->now);
    uint8_t target[DNS_NAME_MAX];
    struct writer rdata = writer_of(target, sizeof(target));
    if (!alias || !translate(answer, found, alias, &rdata))
        return false;
    put_record(answer, name, DNS_CNAME, shared_ttl(found->set, DNS_CNAME, answer->now), &rdata);
    dns_name_set(name, target, rdata.pos);
    return !answer->overflowed;
}

/* Follows aliases as far as this link's cache goes; the resolver asks for the rest. */
static void put_chain(struct answer *answer, struct lookup *found)
{
    const struct mdns_set *seen[ALIASES_MAX];
    uint32_t link = found->match.link;
    struct dns_name name = answer->question->name;
    for (size_t depth = 0; found->knowledge == MDNS_ALIAS; depth++) {
        for (size_t i = 0; i < depth; i++) {
            if (seen[i] == found->set)
                return;
        }
        if (depth == ALIASES_MAX || !put_alias(answer, &name, found))
            return;
        seen[depth] = found->set;
        if (!look_up(answer->context, &name, answer->question->type, answer->now, found) ||
            found->match.link != link)
            return;
    }
    if (found->knowledge == MDNS_PRESENT)
        put_set(answer, &name, found);
}

static void put_apex(struct answer *answer)
{
    const struct proxy *proxy = answer->context->proxy;
    const struct dns_question *question = answer->question;
    if (question->type == DNS_SOA || question->type == DNS_ANY)
        answer->overflowed |= !metadata_put_soa(proxy, &answer->reply, DNS_ANSWER, &question->name);
    if (question->type == DNS_NS || question->type == DNS_ANY)
        answer->overflowed |= !metadata_put_ns(proxy, &answer->reply, &question->name);
}

/* Never NXDOMAIN: any name may have children that nobody has asked for yet (RFC 8766 5.6). */
static void put_denial(struct answer *answer, size_t apex_at)
{
    const struct dns_name *name = &answer->question->name;
    struct dns_name apex;
    dns_name_set(&apex, name->wire + apex_at, name->len - apex_at);
    answer->overflowed |=
        !metadata_put_soa(answer->context->proxy, &answer->reply, DNS_AUTHORITY, &apex);
}

/* Returns the counter for the kind of reply. */
static counter_t *put_sections(struct answer *answer, struct lookup *found, bool stream)
{
    struct proxy_counters *counters = answer->context->counters;
    struct dns_builder *reply = &answer->reply;
    reply->header.flags |= DNS_AA;
    struct dns_mark empty = dns_builder_mark(reply);
    size_t apex_at = found->match.apex_at;

    if (apex_at == 0)
        put_apex(answer);
    else if (found->knowledge == MDNS_ALIAS)
        put_chain(answer, found);
    else
        put_set(answer, &answer->question->name, found);
    bool positive = reply->header.counts[DNS_ANSWER] > 0;
    if (!positive && !answer->overflowed)
        put_denial(answer, apex_at);
    if (!answer->overflowed)
        return positive ? &counters->replies.answer : &counters->replies.nodata;

    /* Part of a set could be taken for all of it. Over TCP there is no larger reply to ask for. */
    if (!stream)
        dns_builder_rewind(reply, &empty);
    reply->header.flags |= DNS_TC;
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
    default:
        return &counters->replies.servfail;
    }
}

bool proxy_accept(const struct proxy_context *context, const uint8_t *message, size_t len,
                  const struct ip_addr *client, bool stream, struct proxy_request *request)
{
    request->client = *client;
    request->stream = stream;
    bool is_query = dns_query_parse(message, len, &request->query);
    counter_inc(is_query ? &context->counters->queries : &context->counters->dropped);
    return is_query;
}

size_t proxy_answer(const struct proxy_context *context, const struct proxy_request *request,
                    enum proxy_if_unknown if_unknown, msec_t now, uint8_t *buffer, size_t cap,
                    struct proxy_miss *miss)
{
    const struct proxy *proxy = context->proxy;
    const struct dns_query *query = &request->query;
    struct lookup found;
    enum dns_rcode rcode = screen(proxy, request);
    if (rcode == DNS_NOERROR &&
        !look_up(context, &query->question.name, query->question.type, now, &found))
        rcode = DNS_REFUSED;

    bool unknown = rcode == DNS_NOERROR && found.knowledge == MDNS_UNKNOWN;
    if (unknown && if_unknown == PROXY_ASK) {
        miss->link = found.match.link;
        miss->type = query->question.type;
        dns_name_set(&miss->name, found.local.wire, found.local.len);
        counter_inc(&context->counters->misses);
        return 0;
    }
    if (unknown && if_unknown == PROXY_FAIL)
        rcode = DNS_SERVFAIL;

    size_t limit = request->stream ? DNS_MESSAGE_MAX : MIN(query->udp_size, proxy->udp_size);
    struct answer answer;
    answer.context = context;
    answer.question = &query->question;
    answer.now = now;
    answer.overflowed = false;
    dns_reply_start(&answer.reply, query, buffer, MIN(cap, limit));
    counter_inc(rcode == DNS_NOERROR ? put_sections(&answer, &found, request->stream)
                                     : error_counter(context->counters, rcode));
    return dns_reply_finish(&answer.reply, query, rcode, proxy->udp_size);
}
